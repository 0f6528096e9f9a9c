"""Real values that a study gives: history before the start, and the first years' decisions."""

import itertools
from collections.abc import Mapping

from mse_pipeline.elements import number, spread, whole_name
from mse_pipeline.errors import Place, abridged, unknown
from mse_pipeline.inputs import LEAVE_OUT, TomlTable, doubts, once, range_fault
from mse_pipeline.loop import Known
from mse_pipeline.study.history import History
from operating_models import Model, Quantity

_Values = dict[str, float]


def plan_known(
    tables: Mapping[int, TomlTable], past: History, model: Model, start: int, place: Place
) -> Known:
    """Check `[known]`, and join it with what managers saw of the history."""
    declaration = model.declare()
    seen = {
        name: output for name, output in declaration.variables.items() if output.seen != "never"
    }
    history = past.seen()
    for year, table in tables.items():
        if year < start:
            totals = {name for name, variable in seen.items() if variable.additive}
            own = _values(table, seen, totals, place / year)
            _query_codes(own, seen, place / year)
            # A total and its parts would contradict each other.
            wholes = set(map(whole_name, own))
            history[year] = {
                name: value
                for name, value in history.get(year, {}).items()
                if name not in wholes and whole_name(name) not in own
            } | own
    return Known(
        history,
        *_projected_year(tables.get(start, {}), model, place / start),
        past={name: past.of(name) for name in declaration.past},
        later_limits=_later_limits(tables, model, start, place),
    )


def _later_limits(
    tables: Mapping[int, TomlTable], model: Model, start: int, place: Place
) -> list[_Values]:
    """The limits of the years after the first, which are decided only if all before them are."""
    last = max(tables, default=start)
    if last <= start:
        return []
    by_year = []
    for year in range(start, last + 1):
        initial, final, observed = _projected_year(tables.get(year, {}), model, place / year)
        lacking = [name for limit in model.declare().limits for name in limit.lacking(final)]
        if lacking:
            raise (place / last).error(
                f"can be known only with every limit of each year from {start}, and {year} "
                f"lacks {abridged(lacking)}"
            )
        if year > start and (observed or initial != final):
            raise (place / year).error(f"after {start}, only the final limits can be known")
        by_year.append(final)
    return by_year[1:]


def _projected_year(
    table: TomlTable, model: Model, place: Place
) -> tuple[_Values, _Values, _Values]:
    """A year's initial limits, its final limits, and what has been observed of it."""
    declaration = model.declare()
    limits = {way.name: way for limit in declaration.limits for way in limit.ways}
    prefixes = ("", "initial_") if declaration.revises else ("",)
    allowed: dict[str, Quantity] = {}
    totals = set()
    for name, limit in limits.items():
        for prefix in prefixes:
            allowed[prefix + name] = declaration.variables.get(prefix + name, limit)
            if limit.divisible:
                totals.add(prefix + name)
    observations = {quantity.name: quantity for quantity in declaration.first_year}
    given = _values(table, allowed | observations, totals, place)
    observed = {name: value for name, value in given.items() if whole_name(name) in observations}
    for name, value in observed.items():
        valid = observations[whole_name(name)].valid
        if not valid.holds(value):
            raise (place / name).error(f"found {value:g}, which must be {valid}. {LEAVE_OUT}")
    _query_codes(given, allowed | observations, place)
    for fault in model.first_year_faults(observed):
        raise place.error(fault)
    for prefix, limit in itertools.product(prefixes, declaration.limits):
        names = [name.removeprefix(prefix) for name in given if name.startswith(prefix)]
        clash = limit.clash(names)
        if clash:
            raise place.error(f"gives both {clash[0]} and {clash[1]}. Keep one")
        lacking = limit.lacking(names)
        if lacking and lacking != limit.lacking(()):
            name = prefix + whole_name(lacking[0])
            raise place.error(f"{name} is given in part: {prefix}{lacking[0]} is missing")

    final = {name: value for name, value in given.items() if whole_name(name) in limits}
    initial = {
        name.removeprefix("initial_"): value
        for name, value in given.items()
        if name not in final and name not in observed
    }
    revised = set(map(whole_name, initial))
    initial |= {name: value for name, value in final.items() if whole_name(name) not in revised}
    open_limits = [limit.name for limit in declaration.limits if limit.lacking(initial)]
    if initial and open_limits:
        once(
            f"{place}: leaves {abridged(open_limits)} to each procedure, which works "
            "them out from its own limits, not from the known ones"
        )
    return initial, final, observed


def _query_codes(
    values: Mapping[str, float], quantities: Mapping[str, Quantity], place: Place
) -> None:
    for doubt in doubts(values, quantities):
        doubt.voice(place / doubt.name)


def _values(
    table: TomlTable, quantities: Mapping[str, Quantity], totals: set[str], place: Place
) -> dict[str, float]:
    """A year's values by element. One number for a quantity with parts is its total."""
    values: dict[str, float] = {}
    for key, value in table.items():
        if whole_name(key) not in quantities:
            raise place.error(unknown("value for this year", key, quantities))
        quantity = quantities[whole_name(key)]
        if key == quantity.name and quantity.dims and not isinstance(value, dict | list):
            if key not in totals:
                raise (place / key).error(
                    f"needs a value for each of {', '.join(quantity.elements)}"
                )
            values[key] = number(value, place / key)
        else:
            values |= spread(quantity, key, value, place / key)
    for name, value in values.items():
        fault = range_fault(quantities[whole_name(name)], value)
        if fault:
            raise (place / name).error(fault)
        if "[" in name and whole_name(name) in values:
            raise (place / name).error("is given both as a total and in parts")
    return values
