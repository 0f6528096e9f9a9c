"""A year of the joint model: fish, survey recruits, fish again, age, move, spawn, survey."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from operating_models.biology.pulse import fish_cohort, harvest_rate, weigh
from operating_models.biology.survey import observe
from operating_models.declaration import Array
from operating_models.model import Conditions, Parameters, Values
from operating_models.sardine_anchovy import future, kernels
from operating_models.sardine_anchovy.first_recruits import first_recruits
from operating_models.sardine_anchovy.future import SURVEY_TIMING, StockYear, Structure

Areas = tuple[Array, Array]
"""West and south."""


class Landed(NamedTuple):
    """What the first part of a year hands to the second."""

    anchovy_tac: Array
    adult_anchovy: Array
    age_2_anchovy: Array
    juvenile_anchovy: Array
    bycatch_with_anchovy: Array
    bycatch_with_sardine: Areas
    ratio_in_sea: Array


def by_area(name: str, values: Sequence[Array]) -> dict[str, Array]:
    return {f"{name}[west]": values[0], f"{name}[south]": values[1]}


def effective_spawners(p: Parameters, west: Array, south: Array) -> Areas:
    lent, kept = kernels.divide(south, p["south_spawners_to_west"])
    return west + lent, kept


class JointFuture:
    """The starting state of a block, and its conditions in every year (index 0 is the start)."""

    def __init__(self, structure: Structure, conditions: Conditions) -> None:
        self.structure = structure
        self.conditions = conditions
        self.two_stocks = len(structure.sardine) == 2
        self.stocks, mortality = future.stock_years(structure, conditions)
        self.fleet = future.fleet_years(conditions)
        if self.two_stocks:
            self.west_share_errors = future.odds_errors(conditions, "west_share")
            if structure.moves_with_biomass:
                self.movement_errors = future.odds_errors(conditions, "movement")
            else:
                self.movement = future.resampled_movement(conditions)

        p = conditions.parameters[0]
        spawners = {
            stock: weigh(p[f"{stock}_numbers"], years[0].biology.spawning_weight)
            for stock, years in self.stocks.items()
        }
        if self.two_stocks:
            spawners["west"], spawners["south"] = effective_spawners(
                p, spawners["west"], spawners["south"]
            )
        self.numbers: dict[str, Array] = {}
        self.deviations: dict[str, list[Array]] = {}
        for stock, recruitment in structure.recruitment.items():
            recruits, residual = first_recruits(
                stock, recruitment, conditions, spawners[stock], mortality[stock]
            )
            self.numbers[stock] = np.vstack([recruits, p[f"{stock}_numbers"]])
            self.deviations[stock], _ = recruitment.deviations(
                conditions, future.stream_of(stock), residual, range(1, len(conditions.parameters))
            )
        self.zero = np.zeros_like(spawners["anchovy"])
        self.timing = self.zero + SURVEY_TIMING

    def start(self) -> "JointPopulation":
        return JointPopulation(self)


class JointPopulation:
    """Limits and outputs are by area; the biology is by stock, of which there may be just one."""

    def __init__(self, future: JointFuture) -> None:
        self.future = future
        self.sardine = future.structure.sardine
        self.numbers = dict(future.numbers)
        self._enter(0)
        self._weigh()

    def opening(self) -> Values:
        return self._november_survey()

    def fish_until_recruit_survey(self, limits: Values) -> Values:
        self._enter(self.year + 1)
        p, factors = self.p, self.future.fleet[self.year].bycatch_factors
        tac, allowance, small = self._directed(limits)

        with_sardine = [each * p["early_small_sardine_share"] for each in small]
        with_anchovy = kernels.early_bycatch(
            (self.numbers[self.sardine[0]][0], self.numbers["anchovy"][0]),
            p["recruit_ratio_cap"],
            factors[0],
            p["early_juvenile_anchovy_share"],
            (limits["anchovy_tac"], limits["bycatch_allowance"]),
        )
        to_june = limits["anchovy_tac"] + p["early_allowance_share"] * limits["anchovy_allowance"]
        wanted = self._by_stock(with_sardine[0] + with_anchovy, with_sardine[1])
        wanted["anchovy"] = p["early_juvenile_anchovy_share"] * to_june  # A.9
        supplied, alive, landed, caught, seen = {}, {}, {}, {}, {}
        for stock, now in self.now.items():
            supplied[stock], alive[stock] = self._fish(stock, 0, wanted, now.survival.to_survey)
            landed[stock] = supplied[stock] * wanted[stock]
            caught[stock] = landed[stock] / now.biology.catch_weight[0]
            seen[stock] = observe(
                alive[stock], now.biology.recruit_survey, now.recruit_survey_error
            )

        adults = {"anchovy": p["adult_anchovy_share"] * to_june}  # A.8
        adults_supplied, age_2 = self._fish(
            "anchovy", 1, adults, self.now["anchovy"].survival.adult
        )
        west, south = supplied[self.sardine[0]], supplied[self.sardine[-1]]
        self.landed = Landed(
            anchovy_tac=limits["anchovy_tac"],
            adult_anchovy=adults_supplied * adults["anchovy"],
            age_2_anchovy=age_2,
            juvenile_anchovy=landed["anchovy"],
            bycatch_with_anchovy=west * with_anchovy,
            bycatch_with_sardine=(west * with_sardine[0], south * with_sardine[1]),
            ratio_in_sea=kernels.quotient(alive[self.sardine[0]], alive["anchovy"]),
        )
        return {
            **by_area("sardine_tac", tac),
            **by_area("small_sardine_allowance", allowance),
            **self._recruit_survey(seen, caught),
        }

    def finish_year(self, limits: Values) -> Values:
        before = self._by_area(self.biomass), self.biomass["anchovy"]
        tac, allowance, small = self._directed(limits)
        anchovy, with_anchovy = self._fish_anchovy(limits)
        sardine = self._fish_sardine(limits, tac, small, with_anchovy)
        movement = self._move()
        spawning = self._spawn()
        self._weigh()
        catch = sardine["sardine_catch[west]"], sardine["sardine_catch[south]"]
        return {
            **by_area("sardine_tac", tac),
            **by_area("small_sardine_allowance", allowance),
            **anchovy,
            **sardine,
            **spawning,
            **by_area("sardine_biomass", self._by_area(self.biomass)),
            **by_area("sardine_area_harvest_rate", list(map(harvest_rate, catch, before[0]))),
            **self._november_survey(),
            "sardine_movement": movement,
            "sardine_harvest_rate": harvest_rate(np.add(*catch), np.add(*before[0])),
            "anchovy_biomass": self.biomass["anchovy"],
            "anchovy_harvest_rate": harvest_rate(anchovy["anchovy_catch"], before[1]),
        }

    def on_request(self) -> Values:
        values = {f"anchovy_numbers[{a}]": row for a, row in enumerate(self.numbers["anchovy"])}
        for age in range(len(self.numbers[self.sardine[0]])):
            west, south = self._by_area({s: self.numbers[s][age] for s in self.sardine})
            values |= {f"sardine_numbers[west,{age}]": west, f"sardine_numbers[south,{age}]": south}
        return values

    def _enter(self, year: int) -> None:
        self.year = year
        self.p = self.future.conditions.parameters[year]
        self.now: dict[str, StockYear] = {s: each[year] for s, each in self.future.stocks.items()}

    def _by_stock(self, west: Array, south: Array) -> dict[str, Array]:
        return (
            {"west": west, "south": south} if self.future.two_stocks else {"sardine": west + south}
        )

    def _by_area(self, values: Values) -> Areas:
        if self.future.two_stocks:
            return values["west"], values["south"]
        return kernels.divide(values["sardine"], self.p["sardine_west_share"])

    def _directed(self, limits: Values) -> tuple[Areas, Areas, Areas]:
        """By area: the sardine TAC, its allowance of small sardine, and the small sardine in it."""
        share = None
        if "sardine_tac" in limits:
            share = self._west_share(limits["sardine_tac"])
            tac = kernels.divide(limits["sardine_tac"], share)
        else:
            tac = limits["sardine_tac[west]"], limits["sardine_tac[south]"]
        name = "small_sardine_allowance"
        if name in limits:
            share = kernels.quotient(tac[0], tac[0] + tac[1]) if share is None else share
            allowance = kernels.divide(limits[name], share)
        else:
            allowance = limits[f"{name}[west]"], limits[f"{name}[south]"]
        drawn = self.future.fleet[self.year].small_sardine_share
        west, south = (kernels.small_with_sardine(tac[j], allowance[j], drawn) for j in (0, 1))
        return tac, allowance, (west, south)

    def _west_share(self, tac: Array) -> Array:
        """The share of a single TAC that the fleet takes in the west (tau)."""
        p = self.p
        if not self.future.two_stocks:
            return p["sardine_west_share"]
        biomass, error = self.biomass["west"], self.future.west_share_errors[self.year]
        above, below = (
            (biomass, tac) if self.future.structure.inverse_west_share else (tac, biomass)
        )
        return kernels.saturating_share(
            above, below, p["west_share_ceiling"], p["west_share_slope"], error
        )

    def _fish(
        self, stock: str, age: int, wanted: Values, survival: future.Pulse
    ) -> tuple[Array, Array]:
        weight = self.now[stock].biology.catch_weight[age]
        cap = self.p["catch_cap"]
        return fish_cohort(self.numbers[stock][age], wanted[stock], weight, survival, cap)

    def _recruit_survey(self, seen: Values, caught: Values) -> Values:
        """The single stock's recruits are all reported west, where that survey's index is made."""
        known = self.future.conditions.first_year if self.year == 1 else {}
        zero, first = self.future.zero, self.sardine[0]
        values = {
            **by_area("sardine_recruit_survey", (seen[first], seen.get("south", zero))),
            **by_area("sardine_catch_before_survey", (caught[first], caught.get("south", zero))),
            "anchovy_recruit_survey": seen["anchovy"],
            "anchovy_catch_before_survey": caught["anchovy"],
            "recruit_survey_timing": self.future.timing,
        }
        values |= {name: zero + value for name, value in known.items()}
        if "bycatch_ratio" not in values:
            values["bycatch_ratio"] = kernels.may_ratio(
                values["sardine_recruit_survey[west]"],
                values["anchovy_recruit_survey"],
                self.landed.ratio_in_sea,
                self.future.fleet[self.year].bycatch_factors[1],
                self.p["may_ratio_cap"],
            )
        return values

    def _fish_anchovy(self, limits: Values) -> tuple[Values, Array]:
        """Finish the anchovy season and age the stock. Also returns the sardine that it takes."""
        p, landed, survival = self.p, self.landed, self.now["anchovy"].survival
        season = kernels.AnchovySeason(
            initial_tac=landed.anchovy_tac,
            tac=limits["anchovy_tac"],
            allowance=limits["anchovy_allowance"],
            bycatch_allowance=limits["bycatch_allowance"],
            adults_landed=landed.adult_anchovy,
            juveniles_landed=landed.juvenile_anchovy,
            bycatch_landed=landed.bycatch_with_anchovy,
        )
        pattern = kernels.BycatchPattern(
            may_factor=p["may_bycatch_factor"],
            june_share=p["june_anchovy_share"],
            late_shares=p["late_anchovy_share"],
            ratio_cap=p["monthly_ratio_cap"],
        )
        from_june = self.future.fleet[self.year].bycatch_factors[2:]
        wanted = kernels.season_bycatch(season, landed.ratio_in_sea, from_june, pattern)
        closed, bycatch, juveniles, forgone = kernels.close_anchovy(season, wanted)
        supplied, age_1 = self._fish("anchovy", 0, {"anchovy": juveniles}, survival.juvenile)
        self.numbers["anchovy"] = kernels.age_anchovy(
            self.numbers["anchovy"], age_1, landed.age_2_anchovy, survival.adult
        )
        caught = supplied * juveniles
        return {
            "bycatch_wanted": wanted,
            "anchovy_closed": closed,
            "anchovy_juvenile_catch": caught,
            "anchovy_catch": caught + landed.adult_anchovy,
            "anchovy_shortfall": forgone + (juveniles - caught),
        }, bycatch

    def _fish_sardine(
        self, limits: Values, tac: Areas, small: Areas, with_anchovy: Array
    ) -> Values:
        """Take the year's sardine and age the stocks. Other fisheries' bycatch is in the west."""
        large, with_herring = limits["large_sardine_allowance"], limits["round_herring_allowance"]
        with_sardine = list(map(np.maximum, small, self.landed.bycatch_with_sardine))
        juveniles = with_sardine[0] + with_anchovy + with_herring, with_sardine[1]
        wanted_small, wanted_large = (
            self._by_stock(*juveniles),
            self._by_stock(tac[0] + large, tac[1]),
        )
        small_supplied, large_supplied = [], []
        for stock in self.sardine:
            now = self.now[stock]
            supplied, age_1 = self._fish(stock, 0, wanted_small, now.survival.juvenile)
            small_supplied.append(supplied)
            supplied, self.numbers[stock] = kernels.fish_adult_sardine(
                self.numbers[stock],
                wanted_large[stock],
                (self.p[f"{stock}_selectivity"], now.biology.catch_weight),
                now.survival.adult,
                self.p["catch_cap"],
            )
            self.numbers[stock][1] = age_1
            large_supplied.append(supplied)

        # Where the cap binds, every fishery on those ages loses the same share.
        directed = large_supplied[0] * tac[0], large_supplied[-1] * tac[1]
        with_sardine = [small_supplied[0] * with_sardine[0], small_supplied[-1] * with_sardine[1]]
        large = large_supplied[0] * large
        west = directed[0] + large + small_supplied[0] * juveniles[0]
        return {
            **by_area("sardine_catch", (west, directed[1] + with_sardine[1])),
            **by_area("sardine_directed_catch", directed),
            **by_area("sardine_shortfall", (tac[0] - directed[0], tac[1] - directed[1])),
            **by_area("bycatch_with_sardine", with_sardine),
            "large_sardine_bycatch": large,
            "bycatch_with_anchovy": small_supplied[0] * with_anchovy,
            "bycatch_with_round_herring": small_supplied[0] * with_herring,
        }

    def _move(self) -> Array:
        if not self.future.two_stocks:
            return self.future.zero
        p = self.p
        if self.future.structure.moves_with_biomass:
            share = kernels.saturating_share(
                self.biomass["south"],
                self.biomass["west"],
                p["movement_ceiling"],
                p["movement_slope"],
                self.future.movement_errors[self.year],
            )
        else:
            share = self.future.movement[self.year]
        kernels.move_south(self.numbers["west"], self.numbers["south"], share, p["older_movement"])
        return share

    def _spawn(self) -> Values:
        spawners = {
            stock: weigh(self.numbers[stock][1:], now.biology.spawning_weight)
            for stock, now in self.now.items()
        }
        areas = self._by_area(spawners)
        effective = effective_spawners(self.p, *areas)
        parents = spawners | (self._by_stock(*effective) if self.future.two_stocks else {})
        recruits = {}
        for stock, recruitment in self.future.structure.recruitment.items():
            deviation = self.future.deviations[stock][self.year - 1]
            recruits[stock] = recruitment.curve(self.p, parents[stock]) * deviation  # A.4
            self.numbers[stock][0] = recruits[stock]
        return {
            **by_area("sardine_spawning_biomass", areas),
            **by_area("sardine_effective_spawning_biomass", effective),
            **by_area("sardine_recruits", self._by_area(recruits)),
            "anchovy_spawning_biomass": spawners["anchovy"],
            "anchovy_recruits": recruits["anchovy"],
        }

    def _weigh(self) -> None:
        self.biomass = {
            s: weigh(self.numbers[s], now.biology.weight) for s, now in self.now.items()
        }

    def _november_survey(self) -> Values:
        seen = {
            stock: observe(self.biomass[stock], now.biology.survey, now.survey_error)
            for stock, now in self.now.items()
        }
        return {**by_area("sardine_survey", self._by_area(seen)), "anchovy_survey": seen["anchovy"]}
