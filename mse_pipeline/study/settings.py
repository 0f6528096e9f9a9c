"""Where each parameter's values come from: defaults, the posterior, and the study's changes."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mse_pipeline.elements import select, spread, whole_name, with_length
from mse_pipeline.errors import InputError, Place, abridged
from mse_pipeline.inputs import Posterior, TomlTable, Yearly
from mse_pipeline.study.by_year import (
    Given,
    Layer,
    ParameterSchedule,
    in_force,
    layers_of,
    schedule,
)
from operating_models import Parameter
from operating_models.declaration import Array

DRAWN = "drawn"
"""In `set`, for a residual whose given value is to be set aside. It begins its column's name."""
_MOST_COPIED = 32


class WrittenValues(NamedTuple):
    """The values that `[model]` or a scenario gives. Its table by year beats its `set`."""

    set: TomlTable
    by_year: Yearly
    place: Place


@dataclass(frozen=True)
class Settings:
    """Where each element of each parameter comes from, in some span of years."""

    parameters: tuple[Parameter, ...]
    constants: Mapping[str, Given]
    """As they are at the start."""
    factors: Mapping[str, Given]
    columns: Mapping[str, str]
    layers: Mapping[str, Sequence[Layer]]
    start: int
    defaulted: frozenset[str]
    """The parameters that nothing gives."""

    @cached_property
    def schedules(self) -> dict[str, ParameterSchedule]:
        """Each parameter's values over time."""
        schedules = {}
        for parameter in self.parameters:
            first = _numbers(parameter, self.constants, np.nan)
            schedules[parameter.name] = schedule(first, self.layers[parameter.name], self.start)
        return schedules

    @cached_property
    def _scales(self) -> dict[str, Array]:
        return {
            parameter.name: np.array([*_numbers(parameter, self.factors, 1.0).values()])
            for parameter in self.parameters
        }

    @property
    def size(self) -> int:
        """How many values a draw has, over all years."""
        return sum(schedule.values.size for schedule in self.schedules.values())

    def sampled(self) -> list[str]:
        """The columns of the posterior that are used."""
        return [column for element, column in self.columns.items() if element not in self.constants]

    def values(self, columns: Mapping[str, Array], draws: int) -> dict[str, Array]:
        """Every parameter at the start, given the posterior's columns."""
        return {
            parameter.name: self.array(parameter, 0, columns, draws)
            for parameter in self.parameters
        }

    def array(
        self, parameter: Parameter, row: int, columns: Mapping[str, Array], draws: int
    ) -> Array:
        """A parameter in one row of its schedule. If large and alike in all draws, it is a view."""
        scale = self._scales[parameter.name]
        constants = self.schedules[parameter.name].values[row]
        (sampled,) = np.isnan(constants).nonzero()
        with np.errstate(all="ignore"):  # an overflow is reported by `check_ranges`
            rows: Array = (constants * scale)[:, None]
            if len(sampled) or len(constants) <= _MOST_COPIED:
                rows = rows.repeat(draws, axis=1)
            else:
                rows = np.broadcast_to(rows, (len(constants), draws))
            for index in sampled:
                rows[index] = columns[self.columns[parameter.elements[index]]] * scale[index]
        return rows.reshape(*parameter.shape, draws)


def plan_settings(
    used: Mapping[str, Parameter],
    posterior: Posterior,
    written: Sequence[WrittenValues],
    scale: TomlTable,
    start: int,
    place: Place,
) -> Settings:
    """Find where every element of the model's parameters comes from. `written` is weakest first."""
    parameters = []
    missing = []
    defaulted = set()
    constants: dict[str, Given] = {}
    factors: dict[str, Given] = {}
    sources: dict[str, str] = {}
    layers: dict[str, list[Layer]] = {}
    by_whole = defaultdict(list)
    for column in posterior.names:
        by_whole[whole_name(column)].append(column)
    for name, declared in used.items():
        columns = by_whole[name]
        origins = _Origins(declared, posterior, columns, place)
        for values in written:
            origins.override(values, start)
        parameter = origins.parameter
        sources |= origins.columns
        layers[name] = origins.layers
        scaled = given_in(parameter, scale, place / "scale")
        is_set = any(name in map(whole_name, values.set) for values in written)
        if not (columns or origins.layers or is_set):
            defaulted.add(name)
            if declared.optional and name not in map(whole_name, scale):
                continue
        missing += origins.lacking(start)
        parameters.append(parameter)
        constants |= origins.given
        factors |= scaled
    if missing:
        remedy = f"Add them to the posterior, or to `set` in {place.file}"
        if not posterior.sources:
            remedy = "Give them in `set` or `by_year`, or name a `posterior`"
        raise InputError(
            f"{posterior.path}: lacks {abridged(missing)}, which the model needs in scenario "
            f"{place.keys[-1]!r}. {remedy}"
        )
    return Settings(
        tuple(parameters), constants, factors, sources, layers, start, frozenset(defaulted)
    )


class _Origins:
    """Where one parameter's elements come from: at first, the posterior or else its default."""

    def __init__(
        self, declared: Parameter, posterior: Posterior, columns: list[str], place: Place
    ) -> None:
        self.declared = declared
        self.parameter = with_length(declared, len(columns))
        self.columns: dict[str, str] = {}
        self.given: dict[str, Given] = {}
        self.layers: list[Layer] = []
        for column in columns:
            where = Place(posterior.locate(column, 0))
            for element in select(self.parameter, column, where):
                if self.columns.setdefault(element, column) != column:
                    raise where.error(f"{self.columns[element]} gives {element} too")
        if not columns and declared.carried_by:
            self.columns[declared.name] = drawn_column(declared)
        elif not columns and declared.default is not None:
            defaults = np.broadcast_to(declared.default, len(self.parameter.elements))
            for element, value in zip(self.parameter.elements, defaults, strict=True):
                self.given[element] = Given(value, place)

    def override(self, written: WrittenValues, start: int) -> None:
        """Let a study's values take the place of those that it has so far."""
        declared = self.declared
        name = declared.name
        table = written.set
        yearly = written.by_year.of(name)
        if declared.carried_by and table.get(name) == DRAWN:
            self.given = {}
            self.columns[name] = drawn_column(declared)
            table = {key: value for key, value in table.items() if key != name}
        if isinstance(table.get(name), list):
            self.parameter = with_length(declared, len(table[name]))
        elif (name in table or yearly) and not self.parameter.elements:
            parts = sum("[" in column.name for column in yearly)
            self.parameter = with_length(declared, parts or 1)

        own = given_in(self.parameter, table, written.place / "set")
        self.given |= own
        kept = set(self.parameter.elements) - own.keys()
        self.layers = [
            (column, [element for element in elements if element in kept])
            for column, elements in self.layers
        ]
        new = layers_of(self.parameter, yearly)
        self.layers += new
        # A change in the first year leaves the start alone, if the start has another value.
        for element, cell in in_force(new, start).items():
            if declared.at_start or not self._has(element):
                self.given[element] = cell
        if not declared.at_start:
            self.given |= in_force(new, start - 1)

    def lacking(self, start: int) -> list[str]:
        """The elements that nothing gives. One that a table gives too late is refused."""
        every = self.parameter.elements or with_length(self.declared, 1).elements
        lacking = [element for element in every if not self._has(element)]
        for column, elements in self.layers:
            late = [element for element in elements if element in lacking]
            if late:
                raise column.place(column.years[0]).error(
                    f"{late[0]} has no value before {column.years[0]}. Give one for {start} or "
                    "earlier, or in `set`"
                )
        return lacking

    def _has(self, element: str) -> bool:
        return element in self.given or element in self.columns


def drawn_column(residual: Parameter) -> str:
    """The name of the column, and of the random stream, from which a residual is drawn."""
    return f"{DRAWN} {residual.drawn_as or residual.name}"


def given_in(parameter: Parameter, table: TomlTable, place: Place) -> dict[str, Given]:
    """The values that a table gives a parameter. One for an element beats one for the whole."""
    keys = [key for key in table if whole_name(key) == parameter.name]
    return {
        element: Given(value, place / key)
        for key in sorted(keys, key=lambda key: "[" in key)
        for element, value in spread(parameter, key, table[key], place / key).items()
    }


def _numbers(parameter: Parameter, given: Mapping[str, Given], other: float) -> dict[str, float]:
    return {
        name: float(given[name].value) if name in given else other for name in parameter.elements
    }
