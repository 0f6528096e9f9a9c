"""A scenario's model and parameters: defaults, then the posterior, then the study's changes."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mse_pipeline.elements import whole_name
from mse_pipeline.errors import InputError, Place, unknown
from mse_pipeline.inputs import Posterior, Yearly, once, validated
from mse_pipeline.loop import Known, Streams
from mse_pipeline.study.by_year import in_force, read_by_year
from mse_pipeline.study.changes import Change, plan_change
from mse_pipeline.study.keys import ChangeTable, ModelTable, ScenarioTable
from mse_pipeline.study.settings import DRAWN, Changes, Settings, plan_settings
from operating_models import Conditions, Declaration, Future, Model, Parameter
from operating_models.declaration import Array
from operating_models.model import Parameters

_DRAWS_CHECKED_AT_ONCE = 16384
_VALUES_CHECKED_AT_ONCE = 2**22
_DRAWS_GLANCED_AT = 8


class Draws(NamedTuple):
    """A block's parameters."""

    at_start: Parameters
    by_name: dict[str, Array]
    """The starting ones by element, with the model's references and the wanted extra columns."""
    columns: Mapping[str, Array]
    """The posterior's, from which `Scenario.by_year` makes those of later years."""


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
    hashes: Mapping[str, str]
    place: Place
    changes: tuple[Change, ...] = ()
    """They apply last, in order."""
    missed: frozenset[tuple[int, str]] = frozenset()

    @property
    def names(self) -> tuple[str, ...]:
        """Everything that has a value for each draw."""
        quantities = (*self.at_start.parameters, *self.declaration.references)
        return (*(element for each in quantities for element in each.elements), *self.extras)

    @property
    def size(self) -> int:
        """At most how many values of parameters a draw has, over all years."""
        passing = sum(
            len(each.turns) * len(parameter.elements)
            for each in self.changes
            for parameter, _, _ in each.values.values()
        )
        return self.at_start.size + (0 if self.from_year is None else self.changed.size) + passing

    def draw(
        self,
        draws: range,
        seed: int,
        references: bool = True,
        held: dict[str, Array] | None = None,
    ) -> Draws:
        """`held` keeps the posterior's columns for these draws, for scenarios that share it."""
        held = {} if held is None else held
        names = {*self.at_start.sampled(), *self.changed.sampled(), *self.extras}
        random = {name for name in names if name.startswith(f"{DRAWN} ")}
        with np.errstate(all="ignore"):  # an overflow is reported by `check`
            held |= self.posterior.columns(names - random - held.keys(), draws, seed)
        columns = {name: held[name] for name in names - random}
        columns |= {name: Streams(seed, draws, 0).normal(name)[0] for name in random}
        at_start = self.at_start.values(columns, len(draws))
        by_name = {name: columns[name] for name in self.extras}
        for p in self.at_start.parameters:
            by_name.update(zip(p.elements, at_start[p.name].reshape(-1, len(draws)), strict=True))
        if references:
            by_name |= self.model.references(at_start)
        return Draws(at_start, by_name, columns)

    def by_year(self, drawn: Draws, years: Iterable[int], draws: int) -> Iterator[Parameters]:
        """The parameters of each year. What has not changed is the same object as before."""
        before, shares = drawn.at_start, [0.0] * len(self.changes)
        values = before
        for year, lasting in self._lasting(drawn, years, draws):
            if (
                now := [each.share(year) for each in self.changes]
            ) != shares or lasting is not before:
                values = lasting
                for change, share in zip(self.changes, now, strict=True):
                    for name in change.values if share else ():
                        values = {**values, name: change.applied(name, values[name], share)}
            before, shares = lasting, now
            yield values

    def _lasting(
        self, drawn: Draws, years: Iterable[int], draws: int
    ) -> Iterator[tuple[int, Parameters]]:
        """Each year's parameters, before `changes`."""
        settings, values = self.at_start, drawn.at_start
        rows = dict.fromkeys(values, 0)
        for year in years:
            if settings is not self._settings(year):
                settings, values, rows = self._settings(year), {}, {}
            now = {name: each.row(year) for name, each in settings.schedules.items()}
            if now != rows:
                values = {
                    p.name: values[p.name]
                    if now[p.name] == rows.get(p.name)
                    else settings.array(p, now[p.name], drawn.columns, draws)
                    for p in settings.parameters
                }
            rows = now
            yield year, values

    def future(
        self,
        drawn: Draws,
        known: Known,
        years: range,
        draws: range,
        seed: int,
        held: dict[str, Array] | None = None,
    ) -> Future:
        """All that happens to a block of draws, whatever the procedure. `held` keeps its noise."""
        *by_year, after = self.by_year(drawn, (*years, years.stop), len(draws))
        noise = Streams(seed, draws, len(years), held)
        conditions = Conditions(
            [drawn.at_start, *by_year], noise, known.first_year, after, years.start
        )
        return self.model.future(conditions)

    def check(
        self,
        draws: int,
        seed: int,
        divisors: Collection[str] = (),
        held: dict[str, Array] | None = None,
    ) -> None:
        """Refuse any value out of range, in every draw and year. `divisors` must be above zero."""
        total = self.posterior.to_check(draws)
        step = min(_DRAWS_CHECKED_AT_ONCE, 1 + _VALUES_CHECKED_AT_ONCE // (1 + len(self.names)))
        schedules = (*self.at_start.schedules.values(), *self.changed.schedules.values())
        changes = {year for each in schedules for year in each.years}
        changes = changes.union(*(each.turns for each in self.changes))
        years = sorted(changes if self.from_year is None else {*changes, self.from_year})
        for first in range(0, total, step):
            chunk = range(first, min(first + step, total))
            drawn = self.draw(chunk, seed, False, held if total <= step else None)
            self._check(before := drawn.at_start, {}, chunk, None)
            for year, values in zip(years, self.by_year(drawn, years, len(chunk)), strict=True):
                self._check(values, before, chunk, year)
                before = values
            by_name = {**drawn.by_name, **self.model.references(drawn.at_start)} if divisors else {}
            for name in divisors:
                if not (positive := by_name[name] > 0).all():
                    draw = chunk[int(positive.argmin())]
                    raise self.place.error(
                        f"a statistic divides by {name}, not above 0 in draw {draw}"
                    )

    def mention_certain_starts(self, seed: int) -> None:
        """A residual's default of 0 claims to know that the last year was an average one."""
        defaulted = self.at_start.defaulted
        if not any(each.carried_by for each in self.at_start.parameters if each.name in defaulted):
            return
        start = self.draw(range(_DRAWS_GLANCED_AT), seed, references=False)
        first = next(self.by_year(start, [self.at_start.start], _DRAWS_GLANCED_AT))
        for each in self.at_start.parameters:
            if each.name in defaulted and np.any(first.get(each.carried_by or "", 0)):
                once(
                    f"Warning: {self.place.file}: {each.carried_by} is not 0, but {each.name} is "
                    "never given. It is taken as known to be 0, so the first years vary too "
                    f'little. Give its value, or write {each.name} = "{DRAWN}" in [model.set]'
                )

    def _settings(self, year: int | None) -> Settings:
        return self.at_start if year is None or year < (self.from_year or 0) else self.changed

    def _check(
        self, values: Parameters, checked: Parameters, draws: range, year: int | None
    ) -> None:
        """The start has no year."""
        settings = self._settings(year)
        when = "" if year in (None, self.from_year) else f" of {year}"
        for parameter in settings.parameters:
            if values[parameter.name] is checked.get(parameter.name):
                continue
            rows = values[parameter.name].reshape(-1, len(draws))
            rows = rows if rows.strides[1] else rows[:, :1]
            if not parameter.valid.holds(np.array([rows.min(), rows.max()])).all():
                row, column = np.argwhere(~parameter.valid.holds(rows))[0]
                element, draw = parameter.elements[row], draws[column]
                origin = self._origin(settings, element, draw)
                if year and (cell := in_force(settings.layers[parameter.name], year).get(element)):
                    origin += f", on {cell[1]}"
                origin = self._change_to(parameter.name, year) or origin
                raise InputError(
                    f"{origin}: {element} is {rows[row, column]:g} in draw {draw}{when}, "
                    f"but must be {parameter.valid}"
                )
        for name, broken, requirement in self.model.faults(values):
            if broken.any():
                draw = draws[int(broken.argmax())]
                elements = next(p.elements for p in settings.parameters if p.name == name)
                changed = [e for e in elements if e in settings.factors or e in settings.constants]
                where = self._newest_cell(name, year) or self._origin(
                    settings, (changed or elements)[0], draw
                )
                where = self._change_to(name, year) or where
                raise InputError(f"{where}: in draw {draw}{when}, {name} {requirement}")

    def _change_to(self, name: str, year: int | None) -> str | None:
        active = (each for each in self.changes[::-1] if year is not None and each.share(year))
        return next((str(each.place) for each in active if name in each.values), None)

    def _origin(self, settings: Settings, element: str, draw: int) -> str:
        given = settings.factors.get(element) or settings.constants.get(element)
        return str(given.place) if given else self.posterior.locate(settings.columns[element], draw)

    def _newest_cell(self, name: str, year: int | None) -> Place | None:
        """The cell of a table that is likeliest to have brought on a fault in `name`."""
        settings = self._settings(year)
        if year is None:
            cells = in_force(settings.layers[name], settings.start - 1)
            starting = [each for e, each in cells.items() if e not in settings.factors]
            return starting[-1][1] if starting else None
        # A fault may lie between parameters, and all was well in the year before.
        for each in (name, *(settings.layers if year != self.from_year else ())):
            before = in_force(settings.layers[each], year - 1)
            for element, (value, place) in in_force(settings.layers[each], year).items():
                if element not in before or value != before[element][0]:
                    return place
        return None


def plan_model(kind: type[Model], base: ModelTable, table: ScenarioTable, place: Place) -> Model:
    validated(kind, base.options, Place(place.file) / "model" / "options", "option")
    return validated(kind, base.options | table.options, place / "options", "option")


def plan_scenario(
    name: str,
    model: Model,
    base: ModelTable,
    table: ScenarioTable,
    posterior: Posterior,
    by_year: Yearly,
    wanted: Collection[str],
    start: int,
    place: Place,
) -> Scenario:
    declaration = model.declare()
    used = {parameter.name: parameter for parameter in declaration.parameters}
    every = [parameter.name for parameter in model.every_parameter()]
    shared = Place(place.file) / "model"
    for key in base.set:
        if whole_name(key) not in every:
            raise (shared / "set").error(unknown("parameter", whole_name(key), every))
    passing = {place / "changes" / k: each for k, each in enumerate(table.changes, 1)}
    if table.to_year is not None or table.ramp_years or table.fade_years:
        passing = {place: table, **passing}
        table = table.model_copy(update={"set": {}, "scale": {}, "from_year": None})
    _check_names(table, table.from_year is not None, used, every, place)
    for where, change in passing.items():
        _check_names(change, True, used, every, where)
    if table.from_year is not None and not (table.set or table.scale):
        raise (place / "from_year").error("applies to `set` and `scale`, and there is neither")

    own = read_by_year(table.by_year, [model], start, place / "by_year")
    common = Changes(base.set, by_year, shared)
    at_start = changed = plan_settings(
        used, posterior, [common, Changes(table.set, own, place)], table.scale, start, place
    )
    _mention_broken_ties(posterior, changed)
    if table.from_year is not None:
        early = [common, Changes({}, own, place)]
        at_start = plan_settings(used, posterior, early, {}, start, place)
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
        hashes={**posterior.hashes, **by_year.hashes, **own.hashes},
        place=place,
        changes=tuple(
            plan_change(each, used, at_start.parameters, start, where)
            for where, each in passing.items()
        ),
    )


def _check_names(
    table: ChangeTable, timed: bool, used: Mapping[str, Parameter], every: list[str], place: Place
) -> None:
    for kind, changes in (("set", table.set), ("scale", table.scale)):
        for key in map(whole_name, changes):
            if key not in every:
                raise (place / kind).error(unknown("parameter", key, used))
            if key not in used:
                raise (place / kind).error(
                    f"{key} has no effect with this scenario's model options"
                )
            if timed and used[key].at_start:
                raise (place / kind).error(f"{key} is a starting value, so from_year cannot apply")


def _mention_broken_ties(posterior: Posterior, settings: Settings) -> None:
    """`times` ties the posterior's own values, which a study's changes come after."""
    yearly = {
        e: c.heading for layers in settings.layers.values() for c, some in layers for e in some
    }
    given = {**settings.constants, **settings.factors}
    changes, ties = yearly | {e: each.place for e, each in given.items()}, posterior.ties
    causes = {column: changes[e] for e, column in settings.columns.items() if e in changes}
    for name in dict.fromkeys(settings.columns.values()):
        leader = name
        while leader not in causes and leader in ties:
            leader = ties[leader]
        if leader != name and leader in causes:
            once(f"{causes[leader]}: does not change {name}, which `times` ties to it")
