"""Labels in place of names, and numbers with no more digits than their errors allow."""

import itertools
import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from management_procedures.words import capitalised, spoken
from mse_pipeline.analysis.decision.evidence import Evidence
from mse_pipeline.elements import whole_name
from mse_pipeline.statistics import WEIGHTED
from mse_pipeline.store import schema
from mse_pipeline.study import Requirement

_UNITS = {"1": "", "year": " years", "1/year": " a year"}


def listed(words: Iterable[str], most: int = 4) -> str:
    """
    >>> listed("ab"), listed(["a, b", "c", "d"]), listed("abcdef")
    ('a and b', 'a, b; c; and d', 'a, b, c and 3 more')
    """
    parts = list(words)
    if len(parts) > most:
        parts = [*parts[: most - 1], f"{len(parts) - most + 1} more"]
    if len(parts) < 2:
        return "".join(parts)
    if any("," in each and not each.endswith("\u201d") for each in parts):
        return f"{'; '.join(parts[:-1])}; and {parts[-1]}"
    return f"{', '.join(parts[:-1])} and {parts[-1]}"


def rounded(value: float, error: float) -> str:
    """To the place of its error's first digit, and to no more than three digits or its units.

    >>> rounded(81.6, 1.4), rounded(5.45, 0.56), rounded(1234.5, 56), rounded(2 / 3, 0)
    ('82', '5.5', '1,230', '0.667')
    """
    size = math.floor(math.log10(abs(value))) if value else 0
    places = max(2 - size, 0) + 2 * (99.9 < value < 100)  # which is not to pass for 100%
    if known := 1e-6 * abs(value) < error < math.inf:
        places = min(-math.floor(math.log10(float(f"{error:.0e}"))), places)
        places = max(places, min(-size - 1, 0))  # so that a large value keeps a digit
    text = f"{round(value, places) + 0.0:,.{max(places, 0)}f}"
    return text if known or "." not in text else text.rstrip("0").rstrip(".")


class Wording:
    def __init__(self, evidence: Evidence) -> None:
        self.evidence = evidence

    @cached_property
    def points(self) -> list[tuple[str, dict[str, Any]]]:
        """Each procedure's table in the study, and its place on that table's grid."""
        return [
            (name, dict(zip(grid, values, strict=True)))
            for name, table in self.evidence.study["procedures"].items()
            for grid in [table.get("grid", {})]
            for values in itertools.product(*grid.values())
        ]

    @cached_property
    def procedures(self) -> list[str]:
        tables, labels = self.evidence.study["procedures"], []
        for name, point in self.points:
            label = tables[name].get("label") or capitalised(spoken(name))
            values = ", ".join(f"{spoken(key)} {value}" for key, value in point.items())
            labels.append(f"{label} ({values})" if point else label)
        return _distinct(labels, self.evidence.procedures)

    @cached_property
    def rows(self) -> list[str]:
        tables, names = self.evidence.tables, self.evidence.scenarios
        labels = [tables[name].label or capitalised(spoken(name)) for name in names]
        equal = len(set(self.evidence.weights)) == 1
        across = f"{'Average' if equal else 'Weighted average'} of scenarios"
        return [*_distinct(labels, names), "Scenarios pooled" if self.is_pooled else across]

    @cached_property
    def is_pooled(self) -> bool:
        """Across scenarios, a percentile, a ratio or a worst year is not their average."""
        goal, declared = self.evidence.goal, self.evidence.declared
        names = [*goal.objectives, *(each.name for each in goal.limits)] if goal else declared
        return any(
            each.baseline
            or each.statistic.percentile_across_draws()
            or each.statistic.name == "worst_year_below"
            for each in map(declared.__getitem__, names)
        )

    @cached_property
    def statistics(self) -> dict[str, str]:
        declared = self.evidence.declared
        labels = [each.statistic.label or capitalised(spoken(n)) for n, each in declared.items()]
        return dict(zip(declared, _distinct(labels, list(declared)), strict=True))

    @cached_property
    def series_units(self) -> dict[str, str]:
        store, units = self.evidence.store, dict[str, str]()
        for group, kind in itertools.product(("annual", schema.OVERVIEW), ("series", "survey")):
            if (path := f"{group}/{kind}") in store.paths:
                units |= zip(store.values(path), store.values(f"{path}_units"), strict=True)
        return units

    def unit_of(self, series: str) -> str | None:
        """A store of the first release has the units of only some."""
        units = json.loads(self.evidence.attrs.get("variable_units", "{}"))
        return units.get(whole_name(series)) or self.series_units.get(series)

    def named(self, name: str) -> str:
        """A statistic's label, for the middle of a sentence."""
        label = self.statistics[name]
        return label[0].lower() + label[1:] if re.match(r"[A-Z][a-z]+\b", label) else label

    def definition(self, name: str) -> str:
        """In words, with the unit of its threshold."""
        declared = self.evidence.declared[name]
        statistic, about = declared.statistic, declared.attrs
        text, watched = statistic.describe("\0"), statistic.watched()
        if watched.threshold is not None and (unit := self.series_units.get(watched.label)):
            number = re.escape(f" {watched.threshold:g}")
            text = re.sub(rf"(\0\D*{number})\b", rf"\1{unit_after(unit)}", text, count=1)
        if self.unit_of(statistic.variable) == "1" and vars(statistic).get("above") is None:
            text = re.sub(r"(?<=\0) above 0$", "", text)  # of a flag, such as a closure
        first, last = about["from_year"], about["to_year"]
        years = f"from {first} to {last}" if last > first else f"in {first}"
        subject = statistic.subject.replace(" / ", " over ")
        return f"{spoken(text.replace(chr(0), subject))}, {years}"

    def is_percentage(self, name: str) -> bool:
        return self.evidence.declared[name].statistic.scale_in_reports() != "number"

    def unit(self, name: str) -> str:
        """As it follows a number."""
        if self.is_percentage(name):
            return "%"
        return unit_after(self.evidence.declared[name].attrs["units"])

    def number(self, name: str, value: float, error: float = 0) -> str:
        if math.isnan(value):
            return "undefined"
        times = 100 if self.is_percentage(name) else 1
        return rounded(times * value, times * error) + self.unit(name)

    def error(self, name: str, error: float) -> str:
        """A standard error, to follow `number`."""
        if not error > 0:
            return ""
        size = float(f"{error * (100 if self.is_percentage(name) else 1):.0e}")
        return f"\u00b1{rounded(size, size)}" if size > 1e-9 else ""

    def difference(self, name: str, value: float, error: float, with_error: bool = False) -> str:
        unit = self.unit(name)
        number = self.number(name, value, error).removesuffix(unit)
        after = f" {self.error(name, error)}".rstrip() * with_error
        return f"{number}{after}{unit.replace('%', ' percentage points')}"

    def value(self, name: str, row: int, procedure: int) -> str:
        at = row, procedure
        return self.number(name, self.evidence.values[name][at], self.evidence.errors[name][at])

    def bound(self, limit: Requirement) -> str:
        times = 100 if self.is_percentage(limit.name) else 1
        amount = f"{times * limit.bound:,.10g}{self.unit(limit.name)}"
        return f"at {'most' if limit.sign > 0 else 'least'} {amount}"

    def where(self, rows: list[int]) -> str:
        """Where a limit must hold."""
        names = self.evidence.rows
        real = [self.rows[row] for row in rows if names[row] != WEIGHTED]
        if len(names) == 2:
            return ""
        if len(real) == len(names) - 1:
            return "in every scenario"
        across = (
            "with the scenarios pooled" if self.is_pooled else "on average across the scenarios"
        )
        parts = [across] * (len(real) < len(rows))
        if len(real) > 2:
            parts.append(f"in each of {len(real)} required scenarios")
        elif real:
            parts.append(f"in the scenario{'s' * len(real[1:])} {listed(map(quoted, real))}")
        return " and ".join(parts)


def quoted(label: str) -> str:
    return f"\u201c{label}\u201d"


def unit_after(unit: str) -> str:
    return _UNITS.get(unit, f" {unit}")


def _distinct(labels: list[str], names: list[str]) -> list[str]:
    counts: Mapping[str, int] = Counter(labels)
    return [a if counts[a] == 1 else f"{a} [{b}]" for a, b in zip(labels, names, strict=True)]
