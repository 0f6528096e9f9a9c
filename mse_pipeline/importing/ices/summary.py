"""What a folder says beside its tables: the summary by year, standard errors, reference points."""

import itertools
import re
from pathlib import Path

import numpy as np
import xarray as xr

from mse_pipeline.errors import InputError
from mse_pipeline.importing.description import Errors
from mse_pipeline.importing.ices import checks, equations, tables, units
from mse_pipeline.importing.ices.assessment import Fit, past_spawning_biomass
from mse_pipeline.importing.ices.stock import SourceStock
from mse_pipeline.inputs import InputFile, Table, admb_estimates, read_text

_COLUMNS = {
    "recruits": r"(r|rec|recr|recruits|recruitment)(age[0-9]+)?",
    "spawning_biomass": r"ssb|spawningbiomass",
    "catch": r"(total)?(removals|catch|catches)",
    "landings": r"landings",
    "fishing_mortality": r"(f|fbar|meanf)(ages?)?[0-9]*",
}
_BOUNDS = ("lo|low|lower|lwr", "hi|high|upper|upr")
_INTERVAL = 2 * 1.96
"""Standard errors in the width of a 95% interval."""


def _plain(name: str) -> str:
    return re.sub(r"\((k?t|tonnes|thousands|millions|billions)\)|[^a-z0-9]", "", name.lower())


def add_summary(stock: SourceStock, files: list[Path]) -> None:
    """Add the totals in summary.csv, or in the one table so named that has years and SSB."""
    named = [file for file in files if re.search(r"(?i)summary.*\.(csv|txt)$", file.name)]
    usual = [file for file in named if file.stem.lower() == "summary"][:1]
    read = [(file, _summary(file)) for file in usual or named]
    summaries = {file: table for file, table in read if table is not None}
    if len(summaries) != 1:
        if usual or summaries:
            names = ", ".join(file.name for file in usual or summaries)
            stock.assumed.append(
                f"Nothing is checked against {names}, as no one table of years and SSB is there."
            )
        return
    path, table = summaries.popitem()
    stock.files.append(path)
    years = tables.years_of(table)
    if years.nlevels > 1:
        raise InputError(f"{path}: a summary needs one row for each year, and no steps")

    def series(name: str) -> xr.DataArray:
        attrs = {"origin": str(path), "unit": table.title(name)}
        values = tables.column(table, name)
        return xr.DataArray(values, {"year": years}, "year", attrs=attrs).sortby("year")

    for quantity, pattern in _COLUMNS.items():
        name = next((n for n in table.header if re.fullmatch(pattern, _plain(n))), None)
        if name is None or not (series(name) > 0).any():
            continue
        stock.totals[quantity] = series(name)
        bounds = _bounds(table, name)
        if bounds:
            cv = equations.log_ratio(series(bounds[1]), series(bounds[0])) / _INTERVAL
            stock.totals[f"{quantity}_cv"] = abs(cv).assign_attrs(origin=str(path))
        ages = re.search(r"(\d+)\D+(\d+)", name)
        if quantity == "fishing_mortality" and ages:
            stock.mean_f_ages = (int(ages[1]), int(ages[2]))


def _summary(path: Path) -> Table | None:
    text = read_text(path)
    lines = tables.lines_of(text)
    if len(lines) < (3 if path.stem.lower() == "summary" else 2):
        raise InputError(f"{path}: is cut short: it needs a header and its rows")
    for k, (_, line) in enumerate(lines[:10]):
        below = " ".join(text for _, text in lines[k + 1 : k + 3])
        is_header = re.search(r"(?i)ssb|spawning", line) and not re.search(r"(?i)year", below)
        if is_header and re.search(r'(^|[\s,;|"])[12]\d{3}\b', below):
            if re.search(r"(?i)ssb[^\w,;\t]*[12]\d{3}", line):  # a forecast's options
                return None
            table = tables.table_below(path, _numbered(line), lines[k:])
            tables.require_whole_end(path, text)
            return table
    return None


def _numbered(header: str) -> str:
    """Number the columns Low and High, which SAM repeats for every interval."""
    count = itertools.count()
    pattern = r'(?i)(?<![^,;\t"])(low|high)(?![^,;\t"])'
    return re.sub(pattern, lambda word: f"{word[1]}{next(count)}", header)


def _bounds(table: Table, name: str) -> list[str]:
    """The columns such as SSB_lo and SSB_hi, or else the Low and High that follow."""
    after = table.header[table.header.index(name) + 1 :][:2]
    own = _plain(name)
    candidates = [
        [n for n in table.header if re.fullmatch(rf"{own}({side})|({side}){own}", _plain(n))]
        or [n for n in after if re.fullmatch(rf"({side})[0-9]*", _plain(n))]
        for side in _BOUNDS
    ]
    return [names[0] for names in candidates] if all(candidates) else []


def add_mean_f_ages(stock: SourceStock, files: list[Path]) -> None:
    """Add the ages of the mean F from SAM's settings."""
    pattern = r"(?im)^.*fbar ?range.*\n(?:\s*#.*\n)*\s*(\d+)[ \t]+(\d+)"
    for path in files:
        if stock.mean_f_ages is None and path.name.lower() in ("model.cfg", "conf.cfg"):
            ages = re.search(pattern, read_text(path))
            if ages:
                stock.mean_f_ages = (int(ages[1]), int(ages[2]))
                stock.files.append(path)


def errors(fit: Fit, files: list[Path]) -> Errors | None:
    """The fit's errors, from the summary's intervals or else from ADMB's `.std`."""
    stock = fit.stock
    if "spawning_biomass_cv" not in stock.totals:
        for path in (file for file in files if file.suffix.lower() == ".std"):
            _add_admb_errors(fit, path)
    of_stock = stock.totals.get("spawning_biomass_cv")
    if of_stock is None or not (of_stock > 0).any():
        return None
    of_stock = of_stock[of_stock > 0]
    cv = {"spawning_biomass": float(of_stock.sel(year=fit.start_year, method="nearest"))}
    if "recruits_cv" in stock.totals:
        first = checks.recruit_age(stock, fit.past) if "recruits" in stock.totals else None
        first = stock.totals["recruits_cv"].attrs.get("age", first)
        by_year = stock.totals["recruits_cv"].to_series()
        for age in fit.past["age"].values[:-1]:
            error = by_year.get(fit.start_year - age + first, 0)
            if error > 0:
                cv[f"numbers[{age}]"] = float(error)
    name = Path(stock.origin("spawning_biomass_cv")).name
    return Errors(f"the {'errors' if name.lower().endswith('.std') else 'intervals'} in {name}", cv)


def _add_admb_errors(fit: Fit, path: Path) -> None:
    """Add the errors of the series in a `.std` whose estimates are the fit's own."""
    estimates = admb_estimates(InputFile.of(path), read_text(path))
    fitted = {
        "spawning_biomass": past_spawning_biomass(fit),
        "recruits": equations.total(fit.past["numbers"].isel(age=0)),
    }
    for quantity, ours in fitted.items():
        rows = [row for row in estimates if re.fullmatch(_COLUMNS[quantity], _plain(row[0]))]
        if len(rows) < len(ours):
            return
        years = {"year": int(ours["year"][0]) + np.arange(len(rows))}
        value, error = (xr.DataArray([row[k] for row in rows], years, "year") for k in (1, 2))
        scale = 1000.0 ** units.thousands_apart(ours, value)[0]
        if not abs(equations.log_ratio(ours, value * scale)).max() < 0.02:
            return
        attrs = {"origin": str(path), "age": int(fit.past["age"][0])}
        fit.stock.totals[f"{quantity}_cv"] = (error / value).assign_attrs(attrs)
        fit.stock.files.append(path)


def reference_points(fit: Fit, files: list[Path]) -> dict[str, float]:
    """Blim and the trigger, from SMS's file of Flim, Fpa, Blim and Bpa. -1 stands for none."""
    path = next((file for file in files if file.name.lower() == "reference_points.in"), None)
    if path is None:
        return {}
    text = read_text(path)
    cells = [cell for _, line in tables.lines_of(text) for cell in line.split("#")[0].split()]
    if len(cells) != 4 or not all(re.fullmatch(r"-?\d+\.?\d*(e\+?\d+)?", c) for c in cells):
        raise InputError(f"{path}: needs four numbers: Flim, Fpa, Blim and Bpa, with -1 for none")
    blim, trigger = map(float, cells[2:])
    if 0 < trigger < blim:
        raise InputError(f"{path}: its Bpa, {cells[3]}, is below its Blim. Is it cut short?")
    fit.stock.files.append(path)
    scale = fit.scales["numbers"] * fit.scales["weight"]
    points = {"blim": blim, "trigger": trigger}
    return {name: value * scale for name, value in points.items() if value > 0}
