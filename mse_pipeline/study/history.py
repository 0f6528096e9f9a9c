"""The stock's past, as a study's table gives it. Reports show it, and rules read a part of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mse_pipeline.elements import whole_name
from mse_pipeline.errors import Place, unknown
from mse_pipeline.inputs import LEAVE_OUT, Column, Provenance, doubts, read_yearly
from operating_models import Declaration, Output
from operating_models.declaration import Array


@dataclass(frozen=True)
class History:
    """The values of some variables in the years before the simulation."""

    years: range = range(0)
    variables: tuple[Output, ...] = ()
    """One whose total is given has no dimensions here."""
    values: Mapping[str, Array] = field(default_factory=dict)
    """By year, for each element that is given. NaN is a gap."""
    hashes: Mapping[str, str] = field(default_factory=dict)

    def array(self, variable: Output) -> Array:
        """A variable's values, with the year as the first dimension."""
        gaps = np.full(len(self.years), np.nan)
        parts = [self.values.get(element, gaps) for element in variable.elements]
        return np.stack(parts, axis=-1).reshape(-1, *variable.shape)

    def series(self) -> list[str]:
        """What there is to draw: each variable's total if some year has it, or else its parts."""
        names = []
        for variable in self.variables:
            is_given = np.isfinite(self.array(variable).reshape(len(self.years), -1))
            if variable.additive and is_given.all(axis=1).any():
                names.append(variable.name)
            else:
                names += [element for element in variable.elements if element in self.values]
        return names

    def of(self, element: str) -> dict[int, float]:
        """An element's values above 0, by year."""
        values = self.values.get(element, ())
        by_year = zip(self.years, map(float, values), strict=False)
        return {year: value for year, value in by_year if value > 0}

    def seen(self) -> dict[int, dict[str, float]]:
        """What managers saw, by year."""
        names = {variable.name for variable in self.variables if variable.seen != "never"}
        seen: dict[int, dict[str, float]] = {year: {} for year in self.years}
        for element, values in self.values.items():
            for year, value in zip(self.years, values.tolist(), strict=True):
                if whole_name(element) in names and not np.isnan(value):
                    seen[year][element] = value
        return seen


def read_history(written: object, declaration: Declaration, start: int, place: Place) -> History:
    """Read and check the table that `history` names."""
    table = read_yearly(written, "variable", declaration.variables, place)
    if not table.columns:
        return History()
    variables = []
    for name, variable in declaration.variables.items():
        columns = table.of(name)
        if not columns:
            continue
        for column in columns:
            _check(column, variable, start, variable.yes_or_no or variable in declaration.flags)
        total = next((column for column in columns if column.name == name), None)
        if total and len(columns) > 1:
            raise total.heading.error("is given both as a total and in parts. Keep one")
        variables.append(replace(variable, dims=()) if total else variable)
    given = [year for column in table.columns for year in column.years]
    years = range(min(given), max(given) + 1)
    values = {column.name: np.full(len(years), np.nan) for column in table.columns}
    for column in table.columns:
        values[column.name][np.subtract(column.years, years.start)] = column.values
    _query_codes(table.columns, declaration)
    return History(years, tuple(variables), values, table.hashes)


def fitted_history(fits: Sequence[Provenance], declaration: Declaration) -> History:
    """The history that a posterior's fits give, for the variables that the model has."""
    given = {name: by_year for fit in fits for name, by_year in fit.history.items() if by_year}
    variables = []
    names = set()
    for name, variable in declaration.variables.items():
        parts = given.keys() & set(variable.elements)
        if parts:
            variables.append(variable)
            names |= parts
        elif name in given and variable.additive and not variable.opening:
            variables.append(replace(variable, dims=()))
            names.add(name)
    dated = [year for name in names for year in given[name]]
    if not dated:
        return History()
    years = range(min(dated), max(dated) + 1)
    values = {
        name: np.array([given[name].get(year, np.nan) for year in years]) for name in sorted(names)
    }
    history = History(years, tuple(variables), values)
    for variable in variables:
        # Part of a survey, like its total, would leave a rule without the rest. It is simulated.
        if variable.opening:
            has_gap = np.isnan(history.array(variable).reshape(len(years), -1)).any(axis=1)
            for element in values.keys() & set(variable.elements):
                values[element][has_gap] = np.nan
    return history


def _check(column: Column, variable: Output, start: int, yes_or_no: bool) -> None:
    if column.name not in variable.elements:
        if column.name != variable.name:
            raise column.heading.error(unknown("element", column.name, variable.elements))
        if not variable.additive:
            raise column.heading.error(
                f"its parts do not add up. Give each its own column, like {variable.elements[0]}"
            )
    late = [year for year in column.years if year >= start]
    if late:
        raise column.place(late[0]).error(
            f"is for {late[0]}, but the history must end before the first projected year, {start}"
        )
    if yes_or_no:
        column.require(np.isin(column.values, (0, 1)), "0 or 1")
    column.require(variable.valid.holds(column.values), f"{variable.valid}. {LEAVE_OUT}")


def _query_codes(columns: Sequence[Column], declaration: Declaration) -> None:
    """Query codes for missing values. One is refused only in what managers saw."""
    by_name = {column.name: column for column in columns}
    rows: dict[int, dict[str, float]] = {}
    for column in columns:
        for year, value in zip(column.years, column.values.tolist(), strict=True):
            rows.setdefault(year, {})[column.name] = value
    for year, values in sorted(rows.items()):
        for doubt in doubts(values, declaration.variables):
            name = whole_name(doubt.name)
            seen = declaration.variables[name].seen != "never" or name in declaration.past
            doubt._replace(sure=doubt.sure and seen).voice(by_name[doubt.name].place(year))
