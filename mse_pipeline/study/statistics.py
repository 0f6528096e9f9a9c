"""A study's `[statistics]`, with each kind looked up by its name."""

import json
import re
from collections.abc import Mapping
from typing import Any

from mse_pipeline.errors import Place
from mse_pipeline.inputs import TomlTable, validated
from mse_pipeline.statistics import Declared, Statistic
from mse_pipeline.study.extensions import registry

RESERVED = ("scenario", "procedure", "draw", "year", "rule", "weight", "failure")


def read_statistics(tables: Mapping[str, TomlTable], place: Place) -> dict[str, Statistic]:
    """Check each statistic's name and keys."""
    statistics: dict[str, Statistic] = {}
    for name, table in tables.items():
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", name):
            raise (place / name).error(
                "becomes a name in the store, so it must start with a letter and hold only "
                "letters, digits, _ and -. Put free text in `label`"
            )
        # File systems on Windows and macOS take no notice of case.
        taken = {*RESERVED, *(other.lower() + end for other in statistics for end in ("", "_se"))}
        if taken & {name.lower(), f"{name.lower()}_se"}:
            raise (place / name).error("clashes with another name in the store. Rename it")
        if not isinstance(table, Mapping) or not isinstance(table.get("kind"), str):
            raise (place / name).error(
                f"needs a `kind`: {', '.join(registry.built_in('statistic'))}"
            )
        kind = registry.find("statistic", table["kind"], place / name / "kind")
        keys = {key: value for key, value in table.items() if key != "kind"}
        statistics[name] = validated(kind, keys, place / name)
    return statistics


def stored_statistic(name: str, attrs: Mapping[str, Any], first_year: int) -> Declared:
    """A statistic as a store describes it, which can be estimated again from its measures."""
    table = json.loads(attrs["declaration"])
    statistic = read_statistics({name: table}, Place("the store"))[name]
    span = slice(attrs["from_year"] - first_year, attrs["to_year"] - first_year + 1)
    return Declared(name, statistic, span, {}, attrs.get("baseline"), attrs)
