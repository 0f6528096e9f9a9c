"""What a study asks of a procedure: limits on statistics, and objectives within them."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mse_pipeline.errors import Place, unknown
from mse_pipeline.statistics import WEIGHTED
from mse_pipeline.study.keys import TuningTable


class Requirement(NamedTuple):
    statistic: str
    """A name or, in a scenario other than the goal's own, `name[scenario]`."""
    sign: int
    """1 for an upper bound, and -1 for a lower one."""
    bound: float

    @property
    def name(self) -> str:
        return self.statistic.partition("[")[0]

    @property
    def scenario(self) -> str | None:
        return self.statistic.partition("[")[2][:-1] or None

    def excess(self, value: float) -> float:
        """How far past the bound, relative to it. An undefined value never meets it."""
        return (
            math.inf
            if math.isnan(value)
            else self.sign * (value - self.bound) / (abs(self.bound) or 1)
        )

    def holds(self, value: float) -> bool:
        return self.excess(value) <= 1e-12  # a share such as 50 in 1,000 may be rounded upwards

    def __str__(self) -> str:
        where = f" in scenario {self.scenario}" if self.scenario else ""
        return f"{self.name} at {'most' if self.sign > 0 else 'least'} {self.bound:g}{where}"


@dataclass(frozen=True)
class Goal:
    objectives: Mapping[str, int]
    """1 to maximise a statistic, and -1 to minimise it."""
    requirements: tuple[Requirement, ...]
    scenario: str

    @property
    def statistics(self) -> list[str]:
        return list(
            dict.fromkeys([*self.objectives, *(each.statistic for each in self.requirements)])
        )

    @property
    def limits(self) -> list[Requirement]:
        """The requirements, whatever their scenarios."""
        return list(dict.fromkeys(each._replace(statistic=each.name) for each in self.requirements))

    def binding_in(self, scenario: str) -> list[Requirement]:
        """Those of `limits` that must hold there."""
        there = (each for each in self.requirements if (each.scenario or self.scenario) == scenario)
        return [each._replace(statistic=each.name) for each in there]

    def broken(self, values: Mapping[str, float]) -> list[Requirement]:
        return [each for each in self.requirements if not each.holds(values[each.statistic])]

    def excess(self, values: Mapping[str, float]) -> float:
        return sum(each.excess(values[each.statistic]) for each in self.broken(values))


def read_goal(
    table: TuningTable,
    statistics: Collection[str],
    scenarios: Collection[str],
    place: Place,
    sets: Mapping[str, list[str]],
) -> Goal:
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
        given = [
            (sign, value)
            for sign, value in ((1, bound.at_most), (-1, bound.at_least))
            if value is not None
        ]
        if not given:
            raise (place / "limits" / name).error("needs `at_most` or `at_least`")
        own = place / "limits" / name if bound.required_in else place
        where = _members(bound.required_in or table.required_in or [], sets, own / "required_in")
        keys = [name if s == table.scenario else f"{name}[{s}]" for s in where] or [name]
        requirements += [Requirement(key, *each) for key in keys for each in given]
    if not requirements:
        raise place.error("needs `limits`, such as { risk = { at_most = 0.05 } }")
    if table.scenario not in (choices := [WEIGHTED, *scenarios]):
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
