"""Parameters by year: a table whose values each hold until the next."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mse_pipeline.elements import select, whole_name
from mse_pipeline.errors import Place
from mse_pipeline.inputs import Column, Yearly, read_yearly
from operating_models import Model, Parameter
from operating_models.declaration import Array

Layer = tuple[Column, Sequence[str]]
"""A column, and the elements that it gives."""


@dataclass(frozen=True)
class Schedule:
    """A parameter's values over time, as far as they are the same in every draw."""

    years: list[int]
    """Those in which it changes."""
    values: Array
    """By element: at the start, and from each of `years`. NaN is left to the posterior."""

    def row(self, year: int) -> int:
        return bisect_right(self.years, year)


def read_by_year(written: object, models: Sequence[Model], start: int, place: Place) -> Yearly:
    """The table that serves the scenarios with these models."""
    if written is None:
        return Yearly()
    used = {each.name: each for model in models for each in model.declare().parameters}
    every = {each.name for model in models for each in model.every_parameter()}
    table = read_yearly(written, "parameter", sorted(every | used.keys()), place)
    for column in table.columns:
        if (parameter := used.get(whole_name(column.name))) is None:
            raise column.heading.error("has no effect with the model's options")
        column.require(parameter.valid.holds(column.values), str(parameter.valid))
        if parameter.at_start and (last := column.years[-1]) > start:
            raise column.place(last).error(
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
            if (rival := taken.setdefault((named_labels(column), element), column)) is not column:
                raise column.heading.error(f"{rival.title} gives {element} too")
        layers.append((column, elements))
    return layers


def in_force(layers: Sequence[Layer], year: int) -> dict[str, tuple[float, Place]]:
    """The value that each element has from `layers` in a year, and where it is written."""
    return {
        element: (float(column.values[column.row(year)]), column.place(year))
        for column, elements in layers
        if column.years[0] <= year
        for element in elements
    }


def schedule(first: Mapping[str, float], layers: Sequence[Layer], start: int) -> Schedule:
    """`first` has every element's value at the start, in order."""
    if not layers:  # as for most parameters
        return Schedule([], np.array([[*first.values()]]))
    years = np.unique([max(year, start) for column, _ in layers for year in column.years])
    values = np.tile([*first.values()], (1 + len(years), 1))
    index = {element: k for k, element in enumerate(first)}
    for column, elements in layers:
        rows = np.searchsorted(column.years, years, "right") - 1
        begun = np.flatnonzero(rows >= 0)
        values[1 + begun[:, None], [index[e] for e in elements]] = column.values[rows[begun], None]
    changes = ((values[1:] != values[:-1]) & ~np.isnan(values[1:])).any(axis=1)
    return Schedule(years[changes].tolist(), values[np.append(True, changes)])
