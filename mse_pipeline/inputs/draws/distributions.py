"""A table of distributions, for users who have estimates and standard errors but no MCMC."""

import math
from dataclasses import dataclass

import numpy as np

from mse_pipeline.errors import unknown
from mse_pipeline.inputs.tables.table import Table, normal_name
from mse_pipeline.loop import noise
from operating_models.declaration import Array

_ARGUMENTS = ("value", "cv", "sd", "low", "high", "alpha", "beta")
_COLUMNS = ("parameter", "distribution", *_ARGUMENTS, "times", "source")
_FORMS: dict[str, list[tuple[str, ...]]] = {
    "fixed": [("value",)],
    "normal": [("value", "sd"), ("value", "cv")],
    "lognormal": [("value", "cv"), ("value", "sd")],
    "uniform": [("low", "high")],
    "beta": [("alpha", "beta")],
}


@dataclass(frozen=True)
class Distribution:
    """One row of the table. `first` and `second` are the arguments of its kind of distribution."""

    kind: str
    first: float
    second: float
    times: str
    line: int

    def fill(self, generator: np.random.Generator, size: int) -> Array:
        """Draw `size` values."""
        if self.kind == "lognormal":
            return self.first * generator.lognormal(0, self.second, size)
        values: Array = getattr(generator, self.kind)(self.first, self.second, size)
        return values


class Distributions:
    """A table's distributions. Each has its own random stream, so a new row changes no other."""

    size = 0

    def __init__(self, table: Table) -> None:
        table.require(_COLUMNS[:2], _COLUMNS[2:])
        self.origin = f"sampled from the distributions in {table.path.name}"
        self._file = f"{table.path}: {table.unit}"
        self.rows: dict[str, Distribution] = {}
        for row in range(len(table)):
            name = normal_name(table.text(row, "parameter"))
            if name in self.rows:
                earlier = self.rows[name].line
                raise table.error(row, "parameter", f"{name} is also on line {earlier}")
            distribution = _read_row(table, row)
            if distribution.times and distribution.times not in self.rows:
                cause = unknown("parameter", distribution.times, self.rows)
                raise table.error(row, "times", f"must name a row above this one: {cause}")
            self.rows[name] = distribution

    def sample(self, name: str, draws: range, seed: int) -> Array:
        """Draw a parameter's values, before its column `times` is applied."""
        row = self.rows[name]
        if row.kind == "fixed":
            return np.full(len(draws), row.first)
        return noise.sample(seed, f"posterior/{name}", draws, row.fill)

    def locate(self, name: str, draw: int) -> str:
        """The file and line of a parameter, for a message."""
        return f"{self._file} {self.rows[name].line}"


def _read_row(table: Table, row: int) -> Distribution:
    kind = normal_name(table.text(row, "distribution")).replace("-", "")
    if kind not in _FORMS:
        raise table.error(row, "distribution", unknown("distribution", kind, _FORMS))
    given = {
        name: table.number(row, name) for name in _ARGUMENTS if not table.is_missing(row, name)
    }
    if not any(set(form) == set(given) for form in _FORMS[kind]):
        needs = ", or ".join(" and ".join(form) for form in _FORMS[kind])
        stated = ", ".join(given) or "none"
        raise table.error(row, "distribution", f"{kind} takes {needs}; found {stated}")
    for name, value in given.items():
        positive = name in ("alpha", "beta") or (name, kind) == ("value", "lognormal")
        if (positive and value <= 0) or (name in ("cv", "sd") and value < 0):
            wanted = "above 0" if positive else "0 or more"
            raise table.error(row, name, f"found {value:g}, which must be {wanted}")
    if kind == "uniform" and given["low"] > given["high"]:
        raise table.error(row, "low", f"found {given['low']:g}, which must not exceed high")
    first, second = (*given.values(), 0.0)[:2]
    if "cv" in given:
        second = abs(first) * second if kind == "normal" else math.sqrt(math.log1p(second * second))
    times = "" if table.is_missing(row, "times") else normal_name(table.text(row, "times"))
    return Distribution(kind, first, second, times, table.lines[row])
