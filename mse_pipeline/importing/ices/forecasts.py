"""The source's own forecast: ICES's input table and options, SMS's, or tables that run on."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from mse_pipeline.errors import InputError
from mse_pipeline.importing.description import BIOLOGY, FISHERY, Decided, Forecast
from mse_pipeline.importing.ices import checks, equations, tables
from mse_pipeline.importing.ices.assessment import Fit, as_described, starting_numbers
from mse_pipeline.importing.ices.equations import log_ratio, total
from mse_pipeline.importing.ices.stock import BEFORE_SPAWNING, span
from mse_pipeline.importing.ices.units import thousands_apart
from mse_pipeline.inputs import Convention, Table, read_text

_INPUTS = ("age", "n", "m", "mat", "pf", "pm", "swt", "sel", "cwt")
_OPTIONS = {"fbar": "f", "f": "f", "catch": "catch", "ssb": "spawning_biomass"}
_SMS_ROWS = {
    "numbers": "stock numbers",
    "fishing": "exploitation pattern",
    "weight": "weight in the stock",
    "catch_weight": "weight in the catch",
    "maturity": "proportion mature",
    "mortality": "natural mortality",
}
_UNNOTICED = 0.001
"""The share of the spawning biomass from which a replay warns."""


def forecast(fit: Fit, files: list[Path], mean_f_ages: tuple[int, int]) -> Forecast | None:
    """The source's forecast, if it has one that can be repeated."""
    texts = {path: read_text(path) for path in files if _may_be_forecast(path)}
    for path, text in texts.items():
        if re.search(r"(?i)option|forecast|stf", path.name) and len(tables.lines_of(text)) < 2:
            raise InputError(f"{path}: is cut short: it needs a header and its rows")

    def with_line(pattern: str) -> list[Path]:
        plain = {
            path: re.sub(r'"|(?<=[a-z])[ \xa0](?=[a-z])', "", text[:3000].lower())
            for path, text in texts.items()
        }
        return [path for path, text in plain.items() if re.search(pattern, text, re.MULTILINE)]

    inputs = with_line("^" + "".join(rf"(?=.*\b{name}\b)" for name in _INPUTS))
    inputs = inputs or with_line(r"\bstocknumbers\s?\(")
    options = with_line(r"^(?=.*\b(rationale|fmultiplier)\b).*ssb")
    # A sweep over multiples of F often stands beside the options that the advice names.
    options.sort(key=lambda path: "msy" not in texts[path].lower())
    if not inputs and not options:
        return _running_on(fit)
    if len(inputs) != 1 or not options:
        names = ", ".join(path.name for path in inputs + options)
        return _left_out(fit, f"it needs one table of inputs and one of options, and has {names}")
    fit.stock.files += [inputs[0], options[0]]
    for path in (inputs[0], options[0]):
        tables.require_whole_end(path, texts[path])
    table = _table(options[0], tables.lines_of(texts[options[0]]))
    if "fmultiplier" in table.header:
        return _of_sms(fit, inputs[0], table)
    return _of_ices(fit, inputs[0], table, with_line(r"year\W+ssb\W+f\.?bar\W+yield"), mean_f_ages)


def _may_be_forecast(path: Path) -> bool:
    words = r"(?i)(option|forecast|stf|input).*\.csv$"
    return bool(re.search(words, f"{path.parent.name}/{path.name}"))


def _left_out(fit: Fit, cause: str) -> Forecast | None:
    fit.stock.assumed.append(f"The source's forecast is left out: {cause}.")
    return None


def _table(path: Path, lines: list[tuple[int, str]]) -> Table:
    return tables.table_below(path, lines[0][1], lines)


def _assembled(
    fit: Fit, data: xr.Dataset, expected: pd.DataFrame, catches: Mapping[int, float] | None = None
) -> Forecast:
    """Make a `Forecast`. `data` has the numbers of the first year, and the recruits of each."""
    expected = expected.reindex(data["year"].values).rename_axis("year")
    return Forecast(
        numbers=data["numbers"].isel(year=0, drop=True).transpose("group", "age").drop_attrs(),
        years=as_described(data, BIOLOGY | FISHERY),
        expected=expected.dropna(axis=1, how="all"),
        recruits=total(data["numbers"].isel(age=0)).to_series(),
        catches={year: {"all": float(catch)} for year, catch in (catches or {}).items()},
    )


def _with_intermediate_year(forecast: Forecast, data: xr.Dataset) -> Forecast:
    """Advice is for a forecast's second year, so the catch of its first is already decided."""
    if data.sizes["year"] < 2:
        return forecast
    first = data.isel(year=[0])
    year = int(first["year"][0])
    computed = total(equations.fitted_catch(first) * first["catch_weight"]).item()
    return replace(forecast, decided={year: Decided(forecast.catches.get(year, {"all": computed}))})


def _running_on(fit: Fit) -> Forecast | None:
    """The forecast in tables that run on after the last catch. One such year is only a survey's."""
    stock = fit.stock
    data = fit.data.sel(year=slice(fit.start_year, None))
    if data.sizes["year"] < 2:
        return None
    ends = {
        name: int(total(table).dropna("year")["year"].max())
        for name, table in stock.tables.items()
        if "year" in table.dims and table.count() and not name.endswith("_numbers")
    }
    shortest = min(ends, key=ends.__getitem__)
    whole = (data["numbers"].notnull() & data["fishing"].notnull()).all(["season", "group", "age"])
    last = min(ends[shortest], fit.start_year - 1 + int(whole.cumprod().sum()))
    cause = f"{Path(stock.origin(shortest)).name} ends in {ends[shortest]}"
    if last < ends[shortest]:
        cause = f"the numbers or F of {last + 1} have gaps"
    if "spawning_biomass" not in fit.scales:
        return _left_out(fit, "no summary gives its spawning biomass")
    departs = _departure(data.sel(year=slice(None, last))) if last >= fit.start_year else None
    if departs:
        last = departs - 1
        cause = "its numbers then depart from a projection with a plus group"
    if last <= fit.start_year:
        return _left_out(fit, cause)
    cut = f" It is repeated until {last}, as {cause}." if last < int(data["year"][-1]) else ""
    stock.assumed.append(f"{span(data['year'])} have no catch, and are taken for a forecast.{cut}")
    names = ["spawning_biomass"]
    if "recruits" in stock.totals and checks.recruit_age(stock, fit.past) == int(data["age"][0]):
        names.append("recruits")
    expected = pd.DataFrame({name: stock.totals[name].to_series() for name in names})
    data = data.sel(year=slice(None, last))
    return _with_intermediate_year(_assembled(fit, data, expected), data)


def _departure(data: xr.Dataset) -> int | None:
    """The first year that we could not repeat, for want of a plus group or for process error."""
    ours = data.copy(deep=True)
    for year in data["year"].values[1:]:
        left = equations.survivors(ours.sel(year=[year - 1]))
        ours["numbers"] = left.combine_first(ours["numbers"])
    errors = abs(equations.spawning_biomass(ours) / equations.spawning_biomass(data) - 1)
    return next(iter(errors["year"][errors > _UNNOTICED].values.tolist()), None)


def _in_our_units(fit: Fit, path: Path, data: xr.Dataset) -> xr.Dataset:
    """Convert a forecast's inputs, and add the one group and landed share that they imply."""
    start = int(data["year"][0])
    ages = data["age"].values.tolist()
    if start != fit.start_year or ages != fit.past["age"].values.tolist():
        raise InputError(
            f"{path}: begins in {start} with ages {span(data['age'])}, but the fit leads to "
            f"{fit.start_year} with ages {span(fit.past['age'])}. "
            "It is cut short, or of another run"
        )
    data = data.expand_dims(group=["all"]).assign({name: data[name] for name in BEFORE_SPAWNING})
    ours = starting_numbers(fit.data, start)
    theirs = data["numbers"].isel(year=0, drop=True)
    count = 1000.0 ** thousands_apart(ours, theirs)[0]
    error = float(abs(log_ratio(ours, theirs * count)).quantile(0.4))
    if error > 0.05:
        raise InputError(
            f"{path}: its numbers differ from those of {fit.stock.origin('numbers')}, usually by "
            f"{np.expm1(error):.0%}. The files must be of one run"
        )
    for name in ("weight", "catch_weight"):
        usual = fit.past[name].isel(year=-1, drop=True)
        data[name] = data[name] * 1000.0 ** thousands_apart(usual, data[name])[0]
    return data.assign(
        numbers=data["numbers"] * count,
        spawning_output=data["weight"] * data["maturity"],
        landed_weight=data["catch_weight"],
        landed_share=xr.ones_like(data["fishing"]),
    )


def _results(table: Table, row: int) -> pd.DataFrame:
    """An option's F, catch and spawning biomass, from columns such as `SSB (2018)`."""
    by_quantity: dict[str, dict[int, float]] = {name: {} for name in _OPTIONS.values()}
    for name in table.header:
        parts = re.fullmatch(rf"({'|'.join(_OPTIONS)})\W*(\d{{4}})\W*", name)
        if parts:
            by_quantity[_OPTIONS[parts[1]]][int(parts[2])] = tables.column(table, name)[row]
    if not by_quantity["spawning_biomass"]:
        raise InputError(f"{table.path}: header: needs columns such as Catch (2018), SSB (2018)")
    return pd.DataFrame(by_quantity, dtype=float).sort_index()


def _in_thousand_tonnes(results: pd.DataFrame, data: xr.Dataset) -> pd.DataFrame:
    ours = total(data["numbers"] * data["spawning_output"]).isel(year=0, drop=True)
    power, _ = thousands_apart(ours, xr.DataArray(results["spawning_biomass"].max()))
    return results[["spawning_biomass", "catch"]] * 1000.0**power


def _of_ices(
    fit: Fit, path: Path, options: Table, details: list[Path], ages: tuple[int, int]
) -> Forecast | None:
    if (fit.past["landed_share"][-3:] < 0.999).any() or fit.past.sizes["season"] > 1:
        return _left_out(fit, f"{path.name} has neither the fit's discards nor its seasons")
    data = _in_our_units(fit, path, _ices_inputs(path, fit))
    names = [options.text(row, "rationale") for row in range(len(options))]
    at_msy = [k for k, name in enumerate(names) if re.search(r"(?i)=\s*f_?\s?msy\s*$", name)]
    row = next(iter(at_msy or [k for k, name in enumerate(names) if "msy" in name.lower()]), 0)
    results = _results(options, row)
    for detail in details:
        more = _details(detail, names[row])
        if more is not None:
            results = results.combine_first(more)
            fit.stock.files.append(detail)
    results = results.reindex(data["year"].values)
    # A last year without an F still has its spawning biomass, if no F comes before spawning.
    known = results["f"].notna().cummin()
    unfished = (data["fishing_before_spawning"] == 0).all(["season", "age"]).to_series()
    years = results.index[known | (known.shift(fill_value=False) & unfished)]
    if years.empty:
        return _left_out(fit, f"{options.path.name} gives no F for {fit.start_year}")
    cut = (
        f", until {years[-1]}, the last year whose F it gives" if len(years) < len(results) else ""
    )
    fit.stock.assumed.append(f"The forecast is the source's option {names[row]!r}{cut}.")
    data = data.sel(year=years.to_numpy())
    results = results.loc[years]
    own = checks.own_mean_f_ages(fit.stock, fit.past)
    level = equations.mean_f(data["fishing"], own[0] if len(own) == 1 else ages)
    wanted = xr.DataArray(results["f"].ffill().values, dims="year")
    data["fishing"] = data["fishing"] / level * wanted
    expected = _in_thousand_tonnes(results, data)
    first = expected["catch"].iloc[:1]
    return _with_intermediate_year(_assembled(fit, data, expected, dict(first[first > 0])), data)


def _ices_inputs(path: Path, fit: Fit) -> xr.Dataset:
    """Read ICES's inputs to a forecast: a table for each year, under a line with the year."""
    lines = tables.lines_of(read_text(path))
    dated = [re.fullmatch(r"\W*(\d{4})\W*", text) for _, text in lines]
    years = {k: year[1] for k, year in enumerate(dated) if year} or {-1: str(fit.start_year)}
    blocks: dict[int, pd.DataFrame] = {}
    for k, end in itertools.pairwise([*years, len(lines)]):
        block = list(itertools.dropwhile(lambda t: "swt" not in t[1].lower(), lines[k + 1 : end]))
        if len(block) - 1 != fit.past.sizes["age"]:
            raise InputError(
                f"{path}: line {lines[end - 1][0]}: the table for {years[k]} does not have the "
                f"fit's ages, {span(fit.past['age'])}. It is cut short, or of another run"
            )
        table = _table(path, block)
        lacking = [name for name in _INPUTS if name not in table.header]
        if lacking:
            raise InputError(f"{path}: line {block[0][0]}: needs a column `{lacking[0]}`")
        table.number(0, "n")
        ages = [int(re.sub(r"\D", "", table.text(row, "age")) or -1) for row in range(len(table))]
        columns = {name: table.numbers(name, name == "n" and bool(blocks)) for name in _INPUTS[1:]}
        blocks[int(years[k])] = pd.DataFrame(columns, ages)
    given = pd.concat(blocks, names=["year", "age"]).to_xarray()
    within = given[["m", "pf", "pm", "sel", "cwt"]].expand_dims(season=[1])
    return xr.Dataset(
        {
            "numbers": given["n"],
            "weight": given["swt"],
            "maturity": given["mat"],
            "mortality": within["m"],
            "fishing": within["sel"],
            "catch_weight": within["cwt"],
            "fishing_before_spawning": within["pf"],
            "mortality_before_spawning": within["pm"],
        }
    )


def _details(path: Path, option: str) -> pd.DataFrame | None:
    """The year, SSB, mean F and yield that end the first rows under an option's name."""
    lines = [(k, t.replace('"', "").strip(" \t,;")) for k, t in tables.lines_of(read_text(path))]
    below = itertools.dropwhile(lambda line: not line[1].endswith(f"). {option}"), lines[:-1])
    rows = []
    for number, line in list(below)[2:]:
        cells = [cell.strip() for cell in re.split("[;\t]" if {";", "\t"} & {*line} else ",", line)]
        if len(cells) < 5 or cells[-5] or not re.fullmatch(r"\d{4}", cells[-4]):
            break
        where = f"{path}: line {number}"
        convention = Convention.of(cells, ".")
        rows.append([tables.value_of(where, convention, cell) for cell in cells[-4:]])
    frame = pd.DataFrame(rows, columns=["year", "spawning_biomass", "f", "catch"])
    return frame.astype({"year": int}).set_index("year") if rows else None


def _of_sms(fit: Fit, path: Path, options: Table) -> Forecast:
    """SMS's forecast: a year of fishing, and the spawning biomass that it leaves."""
    table = _table(path, tables.lines_of(read_text(path)))
    headings = [re.fullmatch(r"(?:age)?(\d+)\+?", name) for name in table.header]
    columns = {int(heading[1]): heading[0] for heading in headings if heading}
    ages = sorted(columns)
    words = [name for name in table.header if name not in columns.values()]
    cells = ([table.text(row, name) for name in words] for row in range(len(table)))
    titles = [" ".join(" ".join(row_cells).lower().split()) for row_cells in cells]
    if len(ages) < 2 or not any("stock numbers" in title for title in titles):
        raise InputError(f"{path}: needs columns such as Age 0, Age 1, and a row of stock numbers")
    for row, age in itertools.product(range(len(table)), ages):
        if age > ages[0] or "stock numbers" in titles[row]:  # recruits may enter in a later season
            table.number(row, columns[age])
    values = np.nan_to_num([tables.column(table, columns[age]) for age in ages]).T
    dated = re.search(r"stock numbers\W*(\d{4})", " ".join(titles))
    start = int(dated[1]) if dated else fit.start_year
    labels = {"year": [start, start + 1], "season": list(fit.past["season"].values), "age": ages}
    data = xr.Dataset(coords=labels)
    for name, title in _SMS_ROWS.items():
        rows = values[[title in row_title for row_title in titles]]
        by = "season" if name in ("fishing", "catch_weight", "mortality") else "year"
        needed = 1 if name in ("numbers", "weight") else len(labels[by])
        if len(rows) != needed:
            raise InputError(f"{path}: has {len(rows)} row(s) of {title}, and needs {needed}")
        data[name] = (by, "age"), np.broadcast_to(rows, (len(labels[by]), len(ages)))
        data[name] = data[name].broadcast_like(data["year"])
    data = data.assign(dict.fromkeys(BEFORE_SPAWNING, xr.zeros_like(data["fishing"])))
    data = _in_our_units(fit, path, data)
    # The multipliers that meet a target are rounded, but that of the status quo is exact.
    multipliers = options.numbers("fmultiplier")
    row = int(np.abs(multipliers - 1).argmin())
    data["fishing"] = data["fishing"] * multipliers[row]
    expected = _in_thousand_tonnes(_results(options, row), data)
    if "spawning_biomass" in fit.scales:
        reported = fit.stock.totals["spawning_biomass"].to_series().to_frame("spawning_biomass")
        expected = expected.combine_first(reported)
    fit.stock.assumed.append(
        f"The forecast is the source's option with an F multiplier of {multipliers[row]:g}."
    )
    return _assembled(fit, data, expected)
