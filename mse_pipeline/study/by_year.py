"""Parameters by year: a table whose values each hold until the next."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mse_pipeline.elements import select, whole_name
from mse_pipeline.errors import Place
from mse_pipeline.inputs import Column, Yearly, read_yearly
from operating_models import Model, Parameter
from operating_models.declaration import Array

Layer = tuple[Column, Sequence[str]]
"""A column, and the elements that it gives."""


class Given(NamedTuple):
    """A value that a study gives, and where it is written."""

    value: float
    place: Place


@dataclass(frozen=True)
class ParameterSchedule:
    """A parameter's values over time, as far as they are the same in every draw."""

    years: list[int]
    """Those in which it changes."""
    values: Array
    """By element: at the start, and from each of `years`. NaN is left to the posterior."""

    def row(self, year: int) -> int:
        """The row of `values` that holds in a year."""
        return bisect_right(self.years, year)


def read_by_year(written: object, models: Sequence[Model], start: int, place: Place) -> Yearly:
    """Read a table of parameters by year, and check it against the models that will use it."""
    if written is None:
        return Yearly()
    used = {
        parameter.name: parameter for model in models for parameter in model.declare().parameters
    }
    every = {parameter.name for model in models for parameter in model.every_parameter()}
    table = read_yearly(written, "parameter", sorted(every | used.keys()), place)
    for column in table.columns:
        parameter = used.get(whole_name(column.name))
        if parameter is None:
            raise column.heading.error("has no effect with the model's options")
        column.require(parameter.valid.holds(column.values), str(parameter.valid))
        if parameter.at_start and column.years[-1] > start:
            raise column.place(column.years[-1]).error(
                f"{parameter.name} is a starting value, so it cannot change after {start}"
            )
    return table


def layers_of(parameter: Parameter, columns: Sequence[Column]) -> list[Layer]:
    """One table's columns for a parameter, weakest first: a part beats the whole."""

    def named_labels(column: Column) -> int:
        name = column.name
        return name.count("[") + name.count(",") - name.count("*")

    layers: list[Layer] = []
    taken: dict[tuple[int, str], Column] = {}
    for column in sorted(columns, key=named_labels):
        elements = select(parameter, column.name, column.heading)
        for element in elements:
            rival = taken.setdefault((named_labels(column), element), column)
            if rival is not column:
                raise column.heading.error(f"{rival.title} gives {element} too")
        layers.append((column, elements))
    return layers


def in_force(layers: Sequence[Layer], year: int) -> dict[str, Given]:
    """The value that each element has from `layers` in a year, and where it is written."""
    return {
        element: Given(float(column.values[column.row(year)]), column.place(year))
        for column, elements in layers
        if column.years[0] <= year
        for element in elements
    }


def schedule(first: Mapping[str, float], layers: Sequence[Layer], start: int) -> ParameterSchedule:
    """Lay out a parameter over time. `first` has every element's value at the start, in order."""
    if not layers:  # as for most parameters
        return ParameterSchedule([], np.array([[*first.values()]]))
    years = np.unique([max(year, start) for column, _ in layers for year in column.years])
    values = np.tile([*first.values()], (1 + len(years), 1))
    index = {element: position for position, element in enumerate(first)}
    for column, elements in layers:
        rows = np.searchsorted(column.years, years, "right") - 1
        begun = np.flatnonzero(rows >= 0)
        positions = [index[element] for element in elements]
        values[1 + begun[:, None], positions] = column.values[rows[begun], None]
    changes = ((values[1:] != values[:-1]) & ~np.isnan(values[1:])).any(axis=1)
    return ParameterSchedule(years[changes].tolist(), values[np.append(True, changes)])
