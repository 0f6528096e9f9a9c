"""What a study asks of a procedure: limits on statistics, and objectives within them."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from mse_pipeline.errors import Place, unknown
from mse_pipeline.statistics import WEIGHTED, Declared, Design
from mse_pipeline.study.keys import TuningTable


class Requirement(NamedTuple):
    """A bound that a statistic must keep to."""

    statistic: str
    """A name or, in a scenario other than the goal's own, `name[scenario]`."""
    sign: int
    """1 for an upper bound, and -1 for a lower one."""
    bound: float

    @property
    def name(self) -> str:
        """The statistic's name, without its scenario."""
        return self.statistic.partition("[")[0]

    @property
    def scenario(self) -> str | None:
        """The scenario in which it must hold, unless that is the goal's own."""
        return self.statistic.partition("[")[2][:-1] or None

    def excess(self, value: float) -> float:
        """How far past the bound, relative to it. An undefined value never meets it."""
        if math.isnan(value):
            return math.inf
        return self.sign * (value - self.bound) / (abs(self.bound) or 1)

    def holds(self, value: float) -> bool:
        """Whether a value of the statistic keeps to the bound."""
        return self.excess(value) <= 1e-12  # a share such as 50 in 1,000 may be rounded upwards

    def __str__(self) -> str:
        where = f" in scenario {self.scenario}" if self.scenario else ""
        return f"{self.name} at {'most' if self.sign > 0 else 'least'} {self.bound:g}{where}"


@dataclass(frozen=True)
class Goal:
    """The objectives and the requirements of `[tuning]`."""

    objectives: Mapping[str, int]
    """1 to maximise a statistic, and -1 to minimise it."""
    requirements: tuple[Requirement, ...]
    scenario: str

    @property
    def statistics(self) -> list[str]:
        """All that it judges by."""
        required = [requirement.statistic for requirement in self.requirements]
        return list(dict.fromkeys([*self.objectives, *required]))

    @property
    def limits(self) -> list[Requirement]:
        """The requirements, whatever their scenarios."""
        limits = (limit._replace(statistic=limit.name) for limit in self.requirements)
        return list(dict.fromkeys(limits))

    def binding_in(self, scenario: str) -> list[Requirement]:
        """Those of `limits` that must hold in a scenario."""
        return [
            limit._replace(statistic=limit.name)
            for limit in self.requirements
            if (limit.scenario or self.scenario) == scenario
        ]

    def where_modelled(
        self, statistics: Iterable[Declared], design: Design, place: Place
    ) -> "Goal":
        """The goal without the requirements in scenarios that do not model their statistics.

        It is refused if that would leave a limit, or an objective, with no value anywhere.
        """
        unmodelled = {
            (declared.name, scenario)
            for declared in statistics
            if declared.unmodelled_in
            for row, scenario in enumerate([*design.scenarios, WEIGHTED])
            if not design.modelled(declared, design.mixture(row))
        }
        kept = tuple(
            limit
            for limit in self.requirements
            if (limit.name, limit.scenario or self.scenario) not in unmodelled
        )
        lost = {limit.name for limit in self.requirements} - {limit.name for limit in kept}
        lost |= {name for name in self.objectives if (name, self.scenario) in unmodelled}
        if lost:
            raise place.error(
                f"{min(lost)} is undefined in every scenario in which it counts, as none of them "
                "models the part that it measures. Measure the whole, or name another scenario"
            )
        return replace(self, requirements=kept)

    def scenarios_that_count(self, weights: Mapping[str, float]) -> list[str]:
        """Those of the scenarios, with these weights, on which the goal's verdict rests."""
        named = {self.scenario, *(requirement.scenario for requirement in self.requirements)}
        is_across = WEIGHTED in named
        return [name for name, weight in weights.items() if name in named or (is_across and weight)]

    def broken(self, values: Mapping[str, float]) -> list[Requirement]:
        """The requirements that these values of the statistics do not meet."""
        return [limit for limit in self.requirements if not limit.holds(values[limit.statistic])]

    def excess(self, values: Mapping[str, float]) -> float:
        """How far these values are past their bounds, in all."""
        return sum(limit.excess(values[limit.statistic]) for limit in self.broken(values))


def read_goal(
    table: TuningTable,
    statistics: Collection[str],
    scenarios: Collection[str],
    place: Place,
    sets: Mapping[str, list[str]],
) -> Goal:
    """Check `[tuning]` against the study's statistics and scenarios."""
    objectives = {}
    for key, sign in (("maximise", 1), ("minimise", -1)):
        names = getattr(table, key)
        for name in [names] if isinstance(names, str) else names:
            if name not in statistics:
                raise (place / key).error(unknown("statistic", name, statistics))
            objectives[name] = sign
    if not 1 <= len(objectives) <= 2:
        raise place.error("needs one or two statistics to `maximise` or `minimise`")
    requirements = []
    for name, bound in table.limits.items():
        if name not in statistics:
            raise (place / "limits").error(unknown("statistic", name, statistics))
        sides = {1: bound.at_most, -1: bound.at_least}
        given = [(sign, value) for sign, value in sides.items() if value is not None]
        if not given:
            raise (place / "limits" / name).error("needs `at_most` or `at_least`")
        own = place / "limits" / name if bound.required_in else place
        where = _members(bound.required_in or table.required_in or [], sets, own / "required_in")
        for scenario in where or [table.scenario]:
            key = name if scenario == table.scenario else f"{name}[{scenario}]"
            requirements += [Requirement(key, sign, value) for sign, value in given]
    if not requirements:
        raise place.error("needs `limits`, such as { risk = { at_most = 0.05 } }")
    choices = [WEIGHTED, *scenarios]
    if table.scenario not in choices:
        raise (place / "scenario").error(unknown("scenario", table.scenario, choices))
    return Goal(objectives, tuple(requirements), table.scenario)


def scenario_sets(
    given: Mapping[str, Sequence[str]], scenarios: Collection[str], place: Place
) -> dict[str, list[str]]:
    """The scenarios that each name stands for: `all`, a grid, a set, or one scenario."""
    sets: dict[str, list[str]] = {"all": [*scenarios]}
    grids = {name: name.partition("[")[0] for name in scenarios}
    sets |= {grid: [name for name in scenarios if grids[name] == grid] for grid in grids.values()}
    sets |= {name: [name] for name in (*scenarios, WEIGHTED)}
    for name, members in given.items():
        if name in sets:
            raise (place / name).error("this name already stands for scenarios. Rename the set")
        sets[name] = _members(members, sets, place / name)
    return sets


def _members(names: str | Sequence[str], sets: Mapping[str, list[str]], place: Place) -> list[str]:
    names = [names] if isinstance(names, str) else names
    for name in names:
        if name not in sets:
            raise place.error(unknown("scenario or set", name, sets))
    return list(dict.fromkeys(member for name in names for member in sets[name]))
