"""A scenario's model and parameters: defaults, then the posterior, then the study's changes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mse_pipeline.elements import select, spread, whole_name, with_length
from mse_pipeline.errors import InputError, Place, abridged, unknown
from mse_pipeline.inputs.posterior import Posterior
from mse_pipeline.inputs.text import once
from mse_pipeline.study import ModelTable, ScenarioTable, Table, validated
from operating_models import Declaration, Model, Parameter
from operating_models.declaration import Array
from operating_models.model import Parameters

_CHECKED_AT_ONCE = 16384


class Given(NamedTuple):
    value: float
    place: Place


@dataclass(frozen=True)
class Settings:
    """Where each element of each parameter comes from, in some span of years."""

    parameters: tuple[Parameter, ...]
    constants: Mapping[str, Given]
    factors: Mapping[str, Given]
    columns: Mapping[str, str]

    def sampled(self) -> list[str]:
        return [column for element, column in self.columns.items() if element not in self.constants]

    def values(self, columns: Mapping[str, Array], draws: int) -> dict[str, Array]:
        values = {}
        for parameter in self.parameters:
            rows = np.empty((len(parameter.elements), draws))
            for row, element in zip(rows, parameter.elements, strict=True):
                given = self.constants.get(element)
                row[:] = columns[self.columns[element]] if given is None else given.value
                if element in self.factors:
                    row *= self.factors[element].value
            values[parameter.name] = rows.reshape(*parameter.shape, draws)
        return values


class Draws(NamedTuple):
    """A block's parameters."""

    at_start: Parameters
    changed: Parameters
    by_name: dict[str, Array]
    """The starting ones by element, with the model's references and the wanted extra columns."""


@dataclass(frozen=True)
class Scenario:
    name: str
    weight: float
    model: Model
    declaration: Declaration
    posterior: Posterior
    extras: tuple[str, ...]
    at_start: Settings
    changed: Settings
    from_year: int | None
    place: Place

    @property
    def names(self) -> tuple[str, ...]:
        """Everything that has a value for each draw."""
        quantities = (*self.at_start.parameters, *self.declaration.references)
        return (*(element for each in quantities for element in each.elements), *self.extras)

    def draw(self, draws: range, seed: int, references: bool = True) -> Draws:
        at_start, changed, columns = self._parameters(draws, seed)
        by_name = {name: columns[name] for name in self.extras}
        for p in self.at_start.parameters:
            by_name.update(zip(p.elements, at_start[p.name].reshape(-1, len(draws)), strict=True))
        if references:
            by_name |= self.model.references(at_start)
        return Draws(at_start, changed, by_name)

    def check(self, draws: int, seed: int, divisors: Collection[str] = ()) -> None:
        """Refuse any value out of range, in every draw. `divisors` must be above zero."""
        total = self.posterior.to_check(draws)
        for first in range(0, total, _CHECKED_AT_ONCE):
            chunk = range(first, min(first + _CHECKED_AT_ONCE, total))
            at_start, changed, _ = self._parameters(chunk, seed)
            self._check(self.at_start, at_start, chunk)
            if changed is not at_start:
                self._check(self.changed, changed, chunk)
            by_name = self.draw(chunk, seed).by_name if divisors else {}
            for name in divisors:
                if not (positive := by_name[name] > 0).all():
                    draw = chunk[int(positive.argmin())]
                    raise self.place.error(
                        f"a statistic divides by {name}, not above 0 in draw {draw}"
                    )

    def _parameters(
        self, draws: range, seed: int
    ) -> tuple[Parameters, Parameters, dict[str, Array]]:
        names = {*self.at_start.sampled(), *self.changed.sampled(), *self.extras}
        with np.errstate(all="ignore"):  # an overflow is reported by `check`
            columns = self.posterior.columns(names, draws, seed)
            at_start = self.at_start.values(columns, len(draws))
            same = self.from_year is None
            return at_start, at_start if same else self.changed.values(columns, len(draws)), columns

    def _check(self, settings: Settings, values: Parameters, draws: range) -> None:
        for parameter in settings.parameters:
            rows = values[parameter.name].reshape(-1, len(draws))
            if not parameter.valid.holds(np.array([rows.min(), rows.max()])).all():
                row, column = np.argwhere(~parameter.valid.holds(rows))[0]
                element = parameter.elements[row]
                raise InputError(
                    f"{self._origin(settings, element, draws[column])}: {element} is "
                    f"{rows[row, column]:g} in draw {draws[column]}, but must be {parameter.valid}"
                )
        for name, broken, requirement in self.model.faults(values):
            if broken.any():
                draw = draws[int(broken.argmax())]
                elements = next(p.elements for p in settings.parameters if p.name == name)
                changed = [e for e in elements if e in settings.factors or e in settings.constants]
                origin = self._origin(settings, (changed or elements)[0], draw)
                raise InputError(f"{origin}: in draw {draw}, {name} {requirement}")

    def _origin(self, settings: Settings, element: str, draw: int) -> str:
        given = settings.factors.get(element) or settings.constants.get(element)
        return str(given.place) if given else self.posterior.locate(settings.columns[element], draw)


def plan_model(kind: type[Model], base: ModelTable, table: ScenarioTable, place: Place) -> Model:
    validated(kind, base.options, Place(place.file) / "model" / "options", "option")
    return validated(kind, base.options | table.options, place / "options", "option")


def plan_scenario(
    name: str,
    model: Model,
    base: ModelTable,
    table: ScenarioTable,
    posterior: Posterior,
    wanted: Collection[str],
    place: Place,
) -> Scenario:
    declaration = model.declare()
    used = {parameter.name: parameter for parameter in declaration.parameters}
    every = [parameter.name for parameter in model.every_parameter()]
    shared = Place(place.file) / "model" / "set"
    for key in base.set:
        if whole_name(key) not in every:
            raise shared.error(unknown("parameter", whole_name(key), every))
    for kind, changes in (("set", table.set), ("scale", table.scale)):
        for key in map(whole_name, changes):
            if key not in every:
                raise (place / kind).error(unknown("parameter", key, used))
            if key not in used:
                raise (place / kind).error(
                    f"{key} has no effect with this scenario's model options"
                )
            if table.from_year is not None and used[key].at_start:
                raise (place / kind).error(f"{key} is a starting value, so from_year cannot apply")
    if table.from_year is not None and not (table.set or table.scale):
        raise (place / "from_year").error("applies to `set` and `scale`, and there is neither")

    sets = [(base.set, shared), (table.set, place / "set")]
    changed = _settings(used, posterior, sets, table.scale, place)
    _mention_broken_ties(posterior, changed)
    at_start = (
        changed if table.from_year is None else _settings(used, posterior, sets[:1], {}, place)
    )
    extras = tuple(n for n in posterior.names if n in wanted and whole_name(n) not in every)
    return Scenario(
        name=name,
        weight=table.weight,
        model=model,
        declaration=declaration,
        posterior=posterior,
        extras=extras,
        at_start=at_start,
        changed=changed,
        from_year=table.from_year,
        place=place,
    )


def _mention_broken_ties(posterior: Posterior, settings: Settings) -> None:
    """`times` ties the posterior's own values, which a study's changes come after."""
    changes, ties = {**settings.constants, **settings.factors}, posterior.ties
    causes = {column: changes[e] for e, column in settings.columns.items() if e in changes}
    for name in dict.fromkeys(settings.columns.values()):
        leader = name
        while leader not in causes and leader in ties:
            leader = ties[leader]
        if leader != name and leader in causes:
            once(f"{causes[leader].place}: does not change {name}, which `times` ties to it")


def _settings(
    used: Mapping[str, Parameter],
    posterior: Posterior,
    sets: list[tuple[Table, Place]],
    scale: Table,
    place: Place,
) -> Settings:
    parameters, missing = [], []
    constants: dict[str, Given] = {}
    factors: dict[str, Given] = {}
    sources: dict[str, str] = {}
    for name, declared in used.items():
        columns = [column for column in posterior.names if whole_name(column) == name]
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
        for table, where in sets:
            if isinstance(whole := table.get(name), list):
                parameter = with_length(declared, len(whole))
            elif name in table and not parameter.elements:
                parameter = with_length(declared, 1)
            given |= _given(parameter, table, where)
        scaled = _given(parameter, scale, place / "scale")
        if declared.optional and not (columns or given or name in map(whole_name, scale)):
            continue
        elements = parameter.elements or with_length(declared, 1).elements
        missing += [e for e in elements if e not in given and e not in sources]
        parameters.append(parameter)
        constants |= given
        factors |= scaled
    if missing:
        raise InputError(
            f"{posterior.path}: lacks {abridged(missing)}, which the model needs in scenario "
            f"{place.keys[-1]!r}. Add them to the posterior, or to `set` in {place.file}"
        )
    return Settings(tuple(parameters), constants, factors, sources)


def _given(parameter: Parameter, table: Table, place: Place) -> dict[str, Given]:
    """The values that a table gives a parameter. One for an element beats one for the whole."""
    keys = sorted((k for k in table if whole_name(k) == parameter.name), key=lambda k: "[" in k)
    return {
        element: Given(value, place / key)
        for key in keys
        for element, value in spread(parameter, key, table[key], place / key).items()
    }
