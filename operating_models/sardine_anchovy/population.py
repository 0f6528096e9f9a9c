"""The model as the closed loop sees it: limits go into tiles, and outputs come out of them."""

from typing import Any

import numpy as np

from operating_models import tiles
from operating_models.declaration import Array
from operating_models.model import Conditions, Values
from operating_models.sardine_anchovy import kernels
from operating_models.sardine_anchovy.future import Structure, make_years
from operating_models.sardine_anchovy.variables import AREA, LIMITS, OUTPUTS

_DIVIDED = [limit for limit in LIMITS if limit.divisible]
_IN_STATE = [each for each in OUTPUTS if each.name in ("sardine_biomass", "anchovy_biomass")]
_STATE = tiles.Sheet(_IN_STATE)
_LIMITS = tiles.Sheet(LIMITS)
_MID_SEASON = tiles.Sheet([*_DIVIDED, *(each for each in OUTPUTS if each.seen == "mid_season")])
_YEAR_END = tiles.Sheet([*_DIVIDED, *(each for each in OUTPUTS if each.seen == "year_end")])
_TRUTH = tiles.Sheet(
    o for o in OUTPUTS if o.seen == "never" and not o.on_request and o not in _IN_STATE
)


class JointFuture:
    def __init__(self, structure: Structure, conditions: Conditions) -> None:
        self.conditions = conditions
        numbers, self.years = make_years(structure, conditions)
        self.sardine = np.array([numbers[structure.sardine[0]], numbers[structure.sardine[-1]]])
        self.anchovy = numbers["anchovy"]

    def start(self) -> "JointPopulation":
        return JointPopulation(self)


class JointPopulation:
    def __init__(self, future: JointFuture) -> None:
        self.future = future
        self.year = 0
        self.draws = draws = future.anchovy.shape[-1]
        state: Any = tiles.blank(
            draws,
            sardine=(2, 6),  # by stock and age
            anchovy=(5,),
            sardine_biomass=(2,),  # by area, in the last November
            anchovy_biomass=(),
            # What the first part of a year hands to the second:
            initial_anchovy_tac=(),
            anchovy_landed=(2,),  # by age
            surviving_age_1=(),
            bycatch_landed=(),
            with_sardine_landed=(2,),
            ratio_in_sea=(),
        )
        tiles.put(state["sardine"], future.sardine)
        tiles.put(state["anchovy"], future.anchovy)
        work = tiles.blank(
            1,
            west_share=(),
            with_sardine=(2,),
            with_anchovy=(),
            wanted=(2,),
            supplied=(2,),
            fished=(2,),
            young=(2, 2),  # by area: the share supplied, and survivors
            anchovy=(2, 2),  # the same by age
        )
        self.block = kernels.Block(state, _LIMITS.blank(draws), _TRUTH.blank(draws), work)
        self.truth = _TRUTH.views(self.block.truth) | _STATE.views(state)
        self.truth["sardine_movement"][:] = 0
        self.limits = tiles.LimitTiles(_LIMITS, self.block.limits)

    def opening(self) -> Values:
        observed = _YEAR_END.blank(self.draws)
        kernels.open_surveys(self.future.years[0], self.block, observed)
        return {k: v for k, v in _YEAR_END.views(observed).items() if "_survey" in k}

    def fish_until_recruit_survey(self, limits: Values) -> Values:
        self.year += 1
        year, observed = self.future.years[self.year], _MID_SEASON.blank(self.draws)
        known = self.future.conditions.first_year if self.year == 1 else {}
        surveys = (
            known.get("sardine_recruit_survey[west]", 0.0),
            known.get("anchovy_recruit_survey", 0.0),
        )
        kernels.until_recruit_survey(year, self.block, self._take(limits), surveys, observed)
        values = _MID_SEASON.views(observed)
        for name in known.keys() & values.keys():
            values[name][:] = known[name]
        return values

    def finish_year(self, limits: Values) -> Values:
        observed = _YEAR_END.blank(self.draws)
        kernels.finish_year(self.future.years[self.year], self.block, self._take(limits), observed)
        return self.truth | _YEAR_END.views(observed)

    def on_request(self) -> Values:
        state: Any = self.block.state
        sardine: Array = state["sardine"]
        if not (year := self.future.years[self.year]).two_stocks:
            west = sardine[:, 0] * year.fleet["sardine_west_share"][:, None]
            sardine = np.stack([west, sardine[:, 0] - west], axis=1)
        return {f"anchovy_numbers[{age}]": state["anchovy"][:, age] for age in range(5)} | {
            f"sardine_numbers[{area},{age}]": sardine[:, j, age]
            for j, area in enumerate(AREA.labels)
            for age in range(6)
        }

    def _take(self, limits: Values) -> tuple[bool, bool]:
        self.limits.put(limits)
        return "sardine_tac" in limits, "small_sardine_allowance" in limits
