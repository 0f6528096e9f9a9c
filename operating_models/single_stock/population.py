"""The conditions of each year, and the population that steps through them."""

from dataclasses import replace

import numpy as np

from operating_models import tiles
from operating_models.biology.mortality import varying_rates
from operating_models.biology.variation import lognormal
from operating_models.declaration import Array, Declaration
from operating_models.model import Conditions, Parameters, Values
from operating_models.population import TiledPopulation
from operating_models.single_stock import equilibrium, kernels
from operating_models.single_stock.stock import Stock, over_ages
from operating_models.tiles import Tiles


class SingleFuture:
    def __init__(
        self, stock: Stock, declaration: Declaration, conditions: Conditions, lag: int
    ) -> None:
        start = conditions.parameters[0]
        after = stock.with_curve(conditions.after or conditions.parameters[-1], start)
        conditions = replace(
            conditions, parameters=conditions.derive(lambda p: stock.with_curve(p, start))
        )
        self.declaration, self.lag = declaration, lag
        by_year, noise, recruitment = conditions.parameters, conditions.noise, stock.recruitment

        p = by_year[0]
        older = (
            p["numbers"]
            if "numbers" in p
            else equilibrium.curve_of(stock, p)[0](p["initial_f"]).numbers[1:]
        )
        # A year ends with the next one's recruits, which have that year's parameters.
        later = replace(conditions, parameters=[*by_year[1:], after])
        spawners = over_ages(older * stock.biology(by_year[1]).spawning_weight[1:])
        recruits, residual = recruitment.first_recruits(later, "stock", spawners)
        self.numbers = np.vstack([recruits, older])
        deviations = recruitment.projected(later, "stock", residual)

        def biology(p: Parameters) -> Tiles:
            _, weight, spawning_weight, selectivity = stock.biology(p)
            return tiles.pack_constants(
                weight=weight,
                spawning_weight=spawning_weight,
                survey_weight=weight * p["survey_selectivity"],
                selectivity=selectivity,
                fleet_share=p["fleet_share"],
                max_f=p["max_f"],
            )

        def estimates(p: Parameters) -> Tiles:
            return tiles.pack_constants(curve=recruitment.coefficients(p), mortality=p["mortality"])

        one = np.ones_like(recruits)
        mortality = [
            one,
            *varying_rates(conditions, "mortality", "mortality_correlation", lambda p: one),
        ]
        fleets = declaration.limits[0].dims[0].labels
        errors = np.stack([noise.normal(f"implementation_{fleet}") for fleet in fleets], axis=1)
        luck = [
            tiles.pack(
                recruitment=deviations[y],
                mortality=mortality[y],
                implementation=np.array(
                    list(
                        map(lognormal, p["implementation_bias"], p["implementation_sd"], errors[y])
                    )
                ),
                survey=lognormal(p["survey_bias"], p["survey_sd"], normal),
            )
            for y, (p, normal) in enumerate(zip(by_year, noise.normal("survey"), strict=True))
        ]
        extended = replace(conditions, parameters=[*by_year, after])
        biologies, estimated = extended.derive(biology), extended.derive(estimates)
        self.years = [
            kernels.Year(
                biologies[y],
                estimated[y],
                each,
                recruitment.code,
                biologies[y + 1],
                estimated[y + 1],
            )
            for y, each in enumerate(luck)
        ]

    def start(self) -> "SinglePopulation":
        return SinglePopulation(self)


class SinglePopulation(TiledPopulation):
    def __init__(self, future: SingleFuture) -> None:
        (ages, draws), (limit,) = future.numbers.shape, future.declaration.limits
        (fleets,) = limit.shape
        work = tiles.blank(
            1,
            **dict.fromkeys(("biomass", "mortality", "survival"), (ages,)),
            **dict.fromkeys(("wanted", "f", "per_f", "change"), (fleets,)),
            slope=(fleets, fleets),
            mean=(2,),
            unsolved=(),
        )
        state = tiles.pack(
            **dict.fromkeys(("numbers", "fished_numbers"), future.numbers),
            **dict.fromkeys(("biomass", "spawning_biomass", "surveyed"), np.zeros(draws)),
        )
        # Under one name, a TAC and a target F can share their kernels.
        declaration = replace(future.declaration, limits=(replace(limit, name="limit"),))
        super().__init__(declaration, future.years, draws, state, work)
        self.limit, self.lag = limit.name, future.lag
        self.surveyed: list[Array] = []

    def opening(self) -> Values:
        """Surveys of years before the start see the starting state."""
        kernels.count_first(self.years[0], self.block)
        self.surveyed = [self.state["surveyed"].copy()] * self.lag
        return {"survey": self.state["surveyed"] * self.years[0].luck["survey"]}

    def finish_year(self, limits: Values) -> Values:
        self.year += 1
        renamed = {name.replace(self.limit, "limit", 1): value for name, value in limits.items()}
        seen = self.step(
            "year_end", kernels.fish_year, renamed, "limit" in renamed, self.limit != "tac"
        )
        self.surveyed.append(self.state["surveyed"].copy())
        seen["survey"] = self.surveyed.pop(0) * self.years[self.year].luck["survey"]
        return self.truth | {
            self.limit + name.removeprefix("limit") if name.startswith("limit[") else name: value
            for name, value in seen.items()
        }

    def on_request(self) -> Values:
        return self.requested(numbers=self.state["fished_numbers"])
