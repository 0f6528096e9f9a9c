"""A table of distributions, for users who have estimates and standard errors but no MCMC."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mse_pipeline import noise
from mse_pipeline.errors import InputError, unknown
from mse_pipeline.inputs.table import Table, normal_name
from operating_models.declaration import Array

_ARGUMENTS = ("value", "cv", "sd", "low", "high", "alpha", "beta")
_COLUMNS = ("parameter", "distribution", *_ARGUMENTS, "times", "source")
_EMPTY = ("", "NA")
_FORMS: dict[str, list[tuple[str, ...]]] = {
    "fixed": [("value",)],
    "normal": [("value", "sd"), ("value", "cv")],
    "lognormal": [("value", "cv"), ("value", "sd")],
    "uniform": [("low", "high")],
    "beta": [("alpha", "beta")],
}


@dataclass(frozen=True)
class Distribution:
    kind: str
    first: float
    second: float
    times: str
    line: int

    def fill(self, generator: np.random.Generator, size: int) -> Array:
        if self.kind == "lognormal":
            return self.first * generator.lognormal(0, self.second, size)
        values: Array = getattr(generator, self.kind)(self.first, self.second, size)
        return values


class Distributions:
    """Each parameter has its own random stream, so adding a row changes no other."""

    size: int | None = None

    def __init__(self, table: Table) -> None:
        self.path = table.path
        for column in table.header:
            if column not in _COLUMNS:
                raise InputError(f"{table.path}: header: {unknown('column', column, _COLUMNS)}")
        self._rows: dict[str, Distribution] = {}
        for row in range(len(table.rows)):
            name = normal_name(table.text(row, "parameter"))
            if name in self._rows:
                raise table.error(
                    row, "parameter", f"{name} is also on line {self._rows[name].line}"
                )
            distribution = _read_row(table, row)
            if distribution.times and distribution.times not in self._rows:
                cause = unknown("parameter", distribution.times, self._rows)
                raise table.error(row, "times", f"must name a row above this one: {cause}")
            self._rows[name] = distribution
        self.names = tuple(self._rows)

    def columns(self, names: Iterable[str], draws: range, seed: int) -> dict[str, Array]:
        return {name: self._column(name, draws, seed) for name in names}

    def _column(self, name: str, draws: range, seed: int) -> Array:
        row = self._rows[name]
        if row.kind == "fixed":
            values = np.full(len(draws), row.first)
        else:
            values = noise.sample(seed, f"posterior/{name}", draws, row.fill)
        return values * self._column(row.times, draws, seed) if row.times else values

    def locate(self, name: str, draw: int) -> str:
        return f"{self.path}: line {self._rows[name].line}"


def _read_row(table: Table, row: int) -> Distribution:
    kind = normal_name(table.text(row, "distribution")).replace("-", "")
    if kind not in _FORMS:
        raise table.error(row, "distribution", unknown("distribution", kind, _FORMS))
    given = {
        name: table.number(row, name) for name in _ARGUMENTS if table.text(row, name) not in _EMPTY
    }
    if not any(set(form) == set(given) for form in _FORMS[kind]):
        needs = ", or ".join(" and ".join(form) for form in _FORMS[kind])
        found = ", ".join(given) or "none"
        raise table.error(row, "distribution", f"{kind} takes {needs}; found {found}")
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
    times = "" if table.text(row, "times") in _EMPTY else normal_name(table.text(row, "times"))
    return Distribution(kind, first, second, times, table.lines[row])
