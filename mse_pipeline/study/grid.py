"""A grid of scenarios, laid out as one scenario for each combination of its axes' levels."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from management_procedures.words import spoken
from mse_pipeline.errors import InputError, Place
from mse_pipeline.inputs import TomlTable, validated
from mse_pipeline.study.keys import ChangeTable, LevelTable, ScenarioTable

C = TypeVar("C", bound=ChangeTable)

MOST_IN_A_GRID = 10_000
_TIMING = ("from_year", "to_year", "ramp_years", "fade_years")


def scenarios_in(study: TomlTable, place: Place) -> dict[str, ScenarioTable]:
    """Those of a study of which nothing else has been checked."""
    if not isinstance(tables := study.get("scenarios", {"base": {}}), dict):
        raise (place / "scenarios").error("must be a table")
    here = place / "scenarios"
    return laid_out({k: validated(ScenarioTable, v, here / k) for k, v in tables.items()}, here)


def other_weights(study: TomlTable, stored: Mapping[Any, float]) -> list[str]:
    """The scenarios to which a study's text gives another weight than the results have."""
    try:
        tables = scenarios_in(study, Place("")) if "scenarios" in study else {}
    except InputError:  # only its statistics or its limits are asked for
        return []
    given = {name: table.weight for name, table in tables.items() if name in stored}
    if given.keys() == stored.keys():
        ours, theirs = (np.array([each[name] for name in stored]) for each in (stored, given))
        if theirs.any() and np.allclose(ours * theirs.sum(), theirs * ours.sum()):  # in proportion
            return []
    return [name for name, weight in given.items() if weight != stored[name]]


def laid_out(tables: Mapping[str, ScenarioTable], place: Place) -> dict[str, ScenarioTable]:
    found: dict[str, ScenarioTable] = {}
    for name, table in tables.items():
        for axis in (*table.grid, *table.axes):
            if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", axis):
                raise (place / name).error(
                    f"the axis {axis!r} becomes a name in the store, so it must start with a "
                    "letter and hold only letters, digits, _ and -"
                )
        if (size := math.prod(map(len, table.grid.values()))) > MOST_IN_A_GRID:
            raise (place / name / "grid").error(
                f"has {size:,} combinations; the most is {MOST_IN_A_GRID:,}"
            )
        for levels in itertools.product(*table.grid.values()):
            point = dict(zip(table.grid, levels, strict=True))
            label = ",".join(f"{axis}={level}" for axis, level in point.items())
            if (own := f"{name}[{label}]" if point else name) in found:
                raise place.error(f"{own} would appear twice")
            found[own] = _at(table, point, place / name / "grid") if point else table
    return found


def _at(table: ScenarioTable, point: dict[str, str], place: Place) -> ScenarioTable:
    parts = _with_years(table, [table.grid[axis][level] for axis, level in point.items()], place)
    timed = [each for each in parts if _years(each)]
    lasting = [each for each in parts if not any(each is one for one in timed)]
    if any(each.by_year is not None and each.set for each in timed):
        raise place.error(
            "a level has `by_year` and also a `set` with years, and either might be meant to "
            "override the other. Put the `set` and its years in `changes`, which apply last"
        )
    keys = set(ChangeTable.model_fields)
    changes = [ChangeTable(**each.model_dump(include=keys)) for each in timed]
    files = [each.model_dump(include={"posterior", "by_year"}, exclude_none=True) for each in parts]
    labels = [
        table.grid[axis][level].label or f"{spoken(axis)} {spoken(level)}"
        for axis, level in point.items()
    ]
    label = ", ".join([table.label] * bool(table.label) + labels)
    return ScenarioTable(
        label=label[0].upper() + label[1:],
        description=". ".join(each.description.rstrip(".") for each in parts if each.description),
        weight=math.prod(each.weight for each in parts),
        options=_joined([each.options for each in parts], point, place),
        set=_joined([each.set for each in lasting], point, place),
        scale=_joined([each.scale for each in lasting], point, place),
        changes=(*changes, *(change for each in parts for change in each.changes)),
        missed={
            name: tuple(sorted({year for one in parts for year in one.missed.get(name, ())}))
            for each in parts
            for name in each.missed
        },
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

    if not (years := _years(table)):
        return [table, *levels]
    every = (level for axis in table.grid.values() for level in axis.values())
    if not any(takes_them(change) for level in every for change in (level, *level.changes)):
        return [table, *levels]
    if table.set or table.scale:
        raise place.error(
            f"`{next(iter(years))}` might be meant for the grid's own change alone, or for its "
            "levels too. Put the grid's own change in `changes`, with its years"
        )
    return [
        table.model_copy(update=dict.fromkeys(years)),
        *(dated(e).model_copy(update={"changes": tuple(map(dated, e.changes))}) for e in levels),
    ]


def _joined(tables: Sequence[TomlTable], point: dict[str, str], place: Place) -> dict[str, Any]:
    """One axis must not silently undo another, nor a whole parameter another axis's part of it."""
    joined: dict[str, Any] = {}
    for table in tables:
        for key in table:
            whole = key.partition("[")[0]
            if rivals := [k for k in joined if k in (key, whole) or k.startswith(f"{key}[")]:
                levels = ", ".join(f"{axis}.{level}" for axis, level in point.items())
                raise place.error(f"{rivals[0]} is given twice in the combination {levels}")
        joined |= table
    return joined
