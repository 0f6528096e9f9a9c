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
from mse_pipeline.study.by_year import Layer, Schedule, in_force, layers_of, schedule
from operating_models import Parameter
from operating_models.declaration import Array

DRAWN = "drawn"
"""In `set`, for a residual that is not known. It also begins the name of its column."""
_MOST_COPIED = 32


class Given(NamedTuple):
    value: float
    place: Place


class Changes(NamedTuple):
    """Those of the model, or of a scenario. Its table beats its `set`."""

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
    def schedules(self) -> dict[str, Schedule]:
        return {
            p.name: schedule(_numbers(p, self.constants, np.nan), self.layers[p.name], self.start)
            for p in self.parameters
        }

    @cached_property
    def _scales(self) -> dict[str, Array]:
        return {
            p.name: np.array([*_numbers(p, self.factors, 1.0).values()]) for p in self.parameters
        }

    @property
    def size(self) -> int:
        """How many values a draw has, over all years."""
        return sum(each.values.size for each in self.schedules.values())

    def sampled(self) -> list[str]:
        return [column for element, column in self.columns.items() if element not in self.constants]

    def values(self, columns: Mapping[str, Array], draws: int) -> dict[str, Array]:
        return {p.name: self.array(p, 0, columns, draws) for p in self.parameters}

    def array(
        self, parameter: Parameter, row: int, columns: Mapping[str, Array], draws: int
    ) -> Array:
        """A parameter in one row of its schedule. If large and alike in all draws, it is a view."""
        scale, constants = self._scales[parameter.name], self.schedules[parameter.name].values[row]
        (sampled,) = np.isnan(constants).nonzero()
        with np.errstate(all="ignore"):  # an overflow is reported by the scenario's `check`
            rows: Array = (constants * scale)[:, None]
            if len(sampled) or len(constants) <= _MOST_COPIED:
                rows = rows.repeat(draws, axis=1)
            else:
                rows = np.broadcast_to(rows, (len(constants), draws))
            for k in sampled:
                rows[k] = columns[self.columns[parameter.elements[k]]] * scale[k]
        return rows.reshape(*parameter.shape, draws)


def plan_settings(
    used: Mapping[str, Parameter],
    posterior: Posterior,
    changes: Sequence[Changes],
    scale: TomlTable,
    start: int,
    place: Place,
) -> Settings:
    """`changes` come weakest first."""
    parameters, missing, defaulted = [], [], set()
    constants: dict[str, Given] = {}
    factors: dict[str, Given] = {}
    sources: dict[str, str] = {}
    layers: dict[str, list[Layer]] = {}
    by_whole = defaultdict(list)
    for column in posterior.names:
        by_whole[whole_name(column)].append(column)
    for name, declared in used.items():
        columns = by_whole[name]
        parameter = with_length(declared, len(columns))
        for column in columns:
            for element in select(parameter, column, Place(posterior.locate(column, 0))):
                if sources.setdefault(element, column) != column:
                    raise InputError(
                        f"{posterior.locate(column, 0)}: {sources[element]} gives {element} too"
                    )
        given: dict[str, Given] = {}
        if not columns and declared.default is not None:
            defaults = np.broadcast_to(declared.default, len(parameter.elements))
            given = {e: Given(v, place) for e, v in zip(parameter.elements, defaults, strict=True)}
        layers[name] = []
        for table, by_year, where in changes:
            yearly = by_year.of(name)
            if declared.carried_by and table.get(name) == DRAWN:
                given, sources[name] = {}, f"{DRAWN} {name}"
                table = {key: value for key, value in table.items() if key != name}
            if isinstance(whole := table.get(name), list):
                parameter = with_length(declared, len(whole))
            elif (name in table or yearly) and not parameter.elements:
                parameter = with_length(declared, sum("[" in each.name for each in yearly) or 1)
            given |= (own := given_in(parameter, table, where / "set"))
            kept = set(parameter.elements) - own.keys()
            new = layers_of(parameter, yearly)
            layers[name] = [(c, [e for e in some if e in kept]) for c, some in layers[name]] + new
            # A change in the first year leaves the start alone, if the start has another value.
            for element, cell in in_force(new, start).items():
                if declared.at_start or not (element in given or element in sources):
                    given[element] = Given(*cell)
            if not declared.at_start:
                given |= {e: Given(*cell) for e, cell in in_force(new, start - 1).items()}
        scaled = given_in(parameter, scale, place / "scale")
        named = columns or given or layers[name] or name in map(whole_name, scale)
        if not (columns or layers[name] or any(name in each.set for each in changes)):
            defaulted.add(name)
        if declared.optional and not named:
            continue
        elements = parameter.elements or with_length(declared, 1).elements
        missing += (lacking := [e for e in elements if e not in given and e not in sources])
        for late, some in layers[name] if lacking else ():
            if early := [e for e in some if e in lacking]:
                raise late.place(late.years[0]).error(
                    f"{early[0]} has no value before {late.years[0]}. Give one for {start} or "
                    "earlier, or in `set`"
                )
        parameters.append(parameter)
        constants |= given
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


def given_in(parameter: Parameter, table: TomlTable, place: Place) -> dict[str, Given]:
    """The values that a table gives a parameter. One for an element beats one for the whole."""
    keys = sorted((k for k in table if whole_name(k) == parameter.name), key=lambda k: "[" in k)
    return {
        element: Given(value, place / key)
        for key in keys
        for element, value in spread(parameter, key, table[key], place / key).items()
    }


def _numbers(parameter: Parameter, given: Mapping[str, Given], other: float) -> dict[str, float]:
    return {e: float(given[e].value) if e in given else other for e in parameter.elements}
