"""A grid of scenarios, laid out as one scenario for each combination of its axes' levels."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from management_procedures.words import spoken
from mse_pipeline.errors import Place
from mse_pipeline.inputs import TomlTable, validated
from mse_pipeline.study.keys import ChangeTable, LevelTable, ScenarioTable

C = TypeVar("C", bound=ChangeTable)

MOST_IN_A_GRID = 10_000
_TIMING = ("from_year", "to_year", "ramp_years", "fade_years")


def scenarios_in(study: TomlTable, place: Place) -> dict[str, ScenarioTable]:
    """A study's scenarios, with grids laid out. Nothing else in the study is checked."""
    tables = study.get("scenarios", {"base": {}})
    here = place / "scenarios"
    if not isinstance(tables, dict):
        raise here.error("must be a table")
    checked = {name: validated(ScenarioTable, table, here / name) for name, table in tables.items()}
    return laid_out(checked, here)


def laid_out(tables: Mapping[str, ScenarioTable], place: Place) -> dict[str, ScenarioTable]:
    """The scenarios by name, with one for each combination of a grid."""
    scenarios: dict[str, ScenarioTable] = {}
    for name, table in tables.items():
        for axis in (*table.grid, *table.axes):
            if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", axis):
                raise (place / name).error(
                    f"the axis {axis!r} becomes a name in the store, so it must start with a "
                    "letter and hold only letters, digits, _ and -"
                )
        size = math.prod(map(len, table.grid.values()))
        if size > MOST_IN_A_GRID:
            raise (place / name / "grid").error(
                f"has {size:,} combinations; the most is {MOST_IN_A_GRID:,}"
            )
        for levels in itertools.product(*table.grid.values()):
            point = dict(zip(table.grid, levels, strict=True))
            label = ",".join(f"{axis}={level}" for axis, level in point.items())
            own = f"{name}[{label}]" if point else name
            if own in scenarios:
                raise place.error(f"{own} would appear twice")
            scenarios[own] = _at(table, point, place / name / "grid") if point else table
    return scenarios


def _at(table: ScenarioTable, point: dict[str, str], place: Place) -> ScenarioTable:
    """The scenario at one combination of a grid's levels."""
    parts = _with_years(table, [table.grid[axis][level] for axis, level in point.items()], place)
    timed = [part for part in parts if _years(part)]
    lasting = [part for part in parts if not _years(part)]
    if any(part.by_year is not None and part.set for part in timed):
        raise place.error(
            "a level has `by_year` and also a `set` with years, and either might be meant to "
            "override the other. Put the `set` and its years in `changes`, which apply last"
        )
    keys = set(ChangeTable.model_fields)
    changes = [ChangeTable(**part.model_dump(include=keys)) for part in timed]
    files = [part.model_dump(include={"posterior", "by_year"}, exclude_none=True) for part in parts]
    labels = [
        table.grid[axis][level].label or f"{spoken(axis)} {spoken(level)}"
        for axis, level in point.items()
    ]
    label = ", ".join([table.label, *labels] if table.label else labels)
    missed: dict[str, tuple[int, ...]] = {}
    for part in parts:
        for name, years in part.missed.items():
            missed[name] = tuple(sorted({*missed.get(name, ()), *years}))
    return ScenarioTable(
        label=label[0].upper() + label[1:],
        description=". ".join(part.description.rstrip(".") for part in parts if part.description),
        weight=math.prod(part.weight for part in parts),
        options=_joined([part.options for part in parts], point, place),
        set=_joined([part.set for part in lasting], point, place),
        scale=_joined([part.scale for part in lasting], point, place),
        changes=(*changes, *(change for part in parts for change in part.changes)),
        missed=missed,
        axes=table.axes | point,
        **_joined(files, point, place),
    )


def _years(table: ChangeTable) -> dict[str, int]:
    return table.model_dump(include=set(_TIMING), exclude_none=True)


def _with_years(table: ScenarioTable, levels: list[LevelTable], place: Place) -> list[LevelTable]:
    """The grid's own table and its levels. A change with no `from_year` takes the grid's years."""

    def takes_them(change: ChangeTable) -> bool:
        return bool(change.set or change.scale) and change.from_year is None

    def dated(change: C) -> C:
        return change.model_copy(update=years | _years(change)) if takes_them(change) else change

    years = _years(table)
    if not years:
        return [table, *levels]
    every = (level for axis in table.grid.values() for level in axis.values())
    if not any(takes_them(change) for level in every for change in (level, *level.changes)):
        return [table, *levels]
    if table.set or table.scale:
        raise place.error(
            f"`{next(iter(years))}` might be meant for the grid's own change alone, or for its "
            "levels too. Put the grid's own change in `changes`, with its years"
        )
    parts: list[LevelTable] = [table.model_copy(update=dict.fromkeys(years))]
    for level in levels:
        parts.append(dated(level).model_copy(update={"changes": tuple(map(dated, level.changes))}))
    return parts


def _joined(tables: Sequence[TomlTable], point: dict[str, str], place: Place) -> dict[str, Any]:
    """Join the levels' tables. No axis may undo another, not even in a part of a parameter."""
    joined: dict[str, Any] = {}
    for table in tables:
        for key in table:
            whole = key.partition("[")[0]
            rivals = [old for old in joined if old in (key, whole) or old.startswith(f"{key}[")]
            if rivals:
                levels = ", ".join(f"{axis}.{level}" for axis, level in point.items())
                raise place.error(f"{rivals[0]} is given twice in the combination {levels}")
        joined |= table
    return joined
