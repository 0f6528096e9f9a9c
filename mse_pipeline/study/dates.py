"""The years that a scenario names, which must be among those that are simulated."""

import re
from collections.abc import Iterator, Mapping, Sequence

from mse_pipeline.elements import select, whole_name
from mse_pipeline.errors import Place, unknown
from mse_pipeline.study.scenario import Scenario
from operating_models import Declaration, Output


def check_years(scenario: Scenario, years: range, seed: int) -> None:
    """Refuse a scenario that names a year outside `years`."""
    for year, place in _named(scenario, seed):
        if year is not None and not years[0] <= year <= years[-1]:
            raise place.error(f"found {year:g}, but the years are {years[0]} to {years[-1]}")


def _named(scenario: Scenario, seed: int) -> Iterator[tuple[float | None, Place]]:
    yield from ((change.first, change.place / "from_year") for change in scenario.changes)
    yield scenario.from_year, scenario.place / "from_year"
    yield from ((year, scenario.place / "missed") for year, _ in scenario.missed)
    for parameter in scenario.at_start.parameters:
        if parameter.is_year:
            given = scenario.at_start.constants.get(parameter.name)
            for year in scenario.draw(range(64), seed, references=False).at_start[parameter.name]:
                yield year, given.place if given else scenario.place / parameter.name


def missed_observations(
    table: Mapping[str, Sequence[int]], declaration: Declaration, start: int, place: Place
) -> frozenset[tuple[int, str]]:
    """The year and the element of every observation that a scenario leaves out."""
    missed = set()
    for name, years in table.items():
        elements = missable(name, declaration, place)
        if start in years:
            raise (place / name).error(f"cannot hold {start}, as no simulated year comes before it")
        missed |= {(year, element) for year in years for element in elements}
    return frozenset(missed)


def missable(name: str, declaration: Declaration, place: Place) -> Sequence[str]:
    """The elements of an observation, which must be one that can be missed."""
    seen = {output.name: output for output in declaration.outputs if output.seen != "never"}
    if whole_name(name) not in seen:
        raise place.error(unknown("observation", whole_name(name), seen))
    if not can_be_missed(seen[whole_name(name)]):
        raise (place / name).error("is what the fishery did, and only an estimate can be missed")
    return select(seen[whole_name(name)], name, place)


def can_be_missed(output: Output) -> bool:
    """Whether an output is an estimate, and not a record of what the fishery did."""
    return not re.search("catch|landings|closed", output.name.replace("bycatch_ratio", ""))
