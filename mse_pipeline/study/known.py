"""Real values that a study gives: history before the start, and the first year's decisions."""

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
        if year > start:
            raise (place / year).error(f"only years up to the first, {start}, can be known")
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
    first_year = _first_year(tables.get(start, {}), model, place / start)
    return Known(history, *first_year, past={name: past.of(name) for name in declaration.past})


def _first_year(table: TomlTable, model: Model, place: Place) -> tuple[_Values, _Values, _Values]:
    """The first year's initial limits, its final limits, and what has been observed of it."""
    declaration = model.declare()
    limits = {limit.name: limit for limit in declaration.limits}
    prefixes = ("", "initial_") if declaration.revises else ("",)
    allowed: dict[str, Quantity] = {}
    totals = set()
    for name, limit in limits.items():
        for prefix in prefixes:
            allowed[prefix + name] = declaration.variables[prefix + name]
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
    for name in set(map(whole_name, given)) & allowed.keys():
        lacking = [element for element in allowed[name].elements if element not in given]
        if name not in given and lacking:
            raise place.error(f"{name} is given in part: {lacking[0]} is missing")

    final = {name: value for name, value in given.items() if whole_name(name) in limits}
    initial = {
        name.removeprefix("initial_"): value
        for name, value in given.items()
        if name not in final and name not in observed
    }
    revised = set(map(whole_name, initial))
    initial |= {name: value for name, value in final.items() if whole_name(name) not in revised}
    settled = set(map(whole_name, initial))
    open_limits = [name for name in limits if name not in settled]
    if settled and open_limits:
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
