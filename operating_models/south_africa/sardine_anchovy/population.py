"""The starting state, and the population that steps from it."""

import numpy as np

from operating_models import tiles
from operating_models.declaration import Declaration
from operating_models.model import Conditions, Values
from operating_models.population import TiledFuture, TiledPopulation
from operating_models.south_africa.sardine_anchovy import anchovy, kernels
from operating_models.south_africa.sardine_anchovy.future import Structure, make_years


class JointFuture(TiledFuture):
    """The starting numbers of both species, and each year's conditions."""

    def __init__(
        self, structure: Structure, declaration: Declaration, conditions: Conditions
    ) -> None:
        self.declaration = declaration
        self.known = conditions.first_year
        numbers, self.years = make_years(structure, conditions)
        self.sardine = np.array([numbers[structure.sardine[0]], numbers[structure.sardine[-1]]])
        self.anchovy = numbers["anchovy"]

    def start(self) -> "JointPopulation":
        return JointPopulation(self)


class JointPopulation(TiledPopulation):
    """Sardine and anchovy, whose first recruit surveys may be known."""

    def __init__(self, future: JointFuture) -> None:
        self.known = future.known
        draws = future.anchovy.shape[-1]
        state: tiles.Tile = tiles.blank(
            draws, sardine=(2, 6), with_sardine_landed=(2,), **anchovy.STATE
        )
        tiles.put(state["sardine"], future.sardine)
        tiles.put(state["anchovy"], future.anchovy)
        work = tiles.blank(
            1,
            west_share=(),
            with_sardine=(2,),
            supplied=(2,),
            fished=(2,),
            young=(2, 2),  # by area: the share supplied, and survivors
            **anchovy.WORK,
        )
        super().__init__(future.declaration, future.years, draws, state, work)

    def opening(self) -> Values:
        return self.open_with(kernels.open_surveys)

    def fish_until_recruit_survey(self, limits: Values) -> Values:
        self.year += 1
        known = self.known if self.year == 1 else {}
        surveys = (
            known.get("sardine_recruit_survey[west]", 0.0),
            known.get("anchovy_recruit_survey", 0.0),
        )
        seen = self.step(
            "mid_season", kernels.until_recruit_survey, limits, _totals(limits), surveys
        )
        for name in known.keys() & seen.keys():
            seen[name][:] = known[name]
        return seen

    def finish_year(self, limits: Values) -> Values:
        return self.truth | self.step("year_end", kernels.finish_year, limits, _totals(limits))

    def on_request(self) -> Values:
        sardine = self.state["sardine"]
        year = self.years[self.year]
        if not year.two_stocks:
            west = sardine[:, 0] * year.fleet["sardine_west_share"][:, None]
            sardine = np.stack([west, sardine[:, 0] - west], axis=1)
        return self.requested(sardine_numbers=sardine, anchovy_numbers=self.state["anchovy"])


def _totals(limits: Values) -> tuple[bool, bool]:
    return "sardine_tac" in limits, "small_sardine_allowance" in limits
