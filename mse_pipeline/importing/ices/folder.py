"""An assessment whose tables are files in a folder, whichever their format."""

import re
from dataclasses import replace
from pathlib import Path

import xarray as xr

from mse_pipeline.errors import InputError
from mse_pipeline.importing.description import Assessment, Choices, Forecast
from mse_pipeline.importing.ices import forecasts, start, summary
from mse_pipeline.importing.ices.assessment import described, fit_of
from mse_pipeline.importing.ices.stock import TABLES, WEIGHTS, SourceStock
from mse_pipeline.importing.ices.tables import read_at_age

TAF_FOLDERS = ("output", "data", "model")
TAF_NAMES = {
    "numbers": "natage|n_at_age|ntable|stock_n",
    "fishing": "fatage|f_at_age|faytable|harvest",
    "mortality": "natmort|natmor|natural_mortality",
    "weight": "wstock|stock_wt|west",
    "maturity": "maturity|mat|matprop",
    "mortality_before_spawning": "propm|mprop|m_spwn",
    "fishing_before_spawning": "propf|fprop|harvest_spwn",
    "catch_numbers": "catage|catch_n|canum",
    "landed_numbers": "latage|landings_n",
    "discard_numbers": "datage|discards_n",
    "landed_share": "landfrac|lfrac",
    "catch_weight": "wcatch|catch_wt|weca",
    "landed_weight": "wlandings|landings_wt",
    "discard_weight": "wdiscards|discards_wt",
}
_FLAGS = {"numbers": "--numbers", "fishing": "--fishing-mortality"}


def files_in(folder: Path) -> list[Path]:
    """A folder's files in order, without hidden ones."""
    return [path for path in _listed(folder) if path.is_file()]


def folders_in(folder: Path) -> list[Path]:
    """A folder's folders in order, without hidden ones."""
    return [path for path in _listed(folder) if path.is_dir()]


def _listed(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError:
        return []


def taf_files(folder: Path) -> list[Path]:
    """The files of a TAF folder. Those of output/ come first, as a fit may change its inputs."""
    inner = [
        path for name in TAF_FOLDERS for path in folders_in(folder) if path.name.lower() == name
    ]
    return [file for place in (*inner, folder) for file in files_in(place)]


def taf_tables(folder: Path) -> dict[str, Path]:
    """The file of each table that is there under one of TAF's names."""
    tables: dict[str, Path] = {}
    for file in taf_files(folder):
        for name, pattern in TAF_NAMES.items():
            if re.fullmatch(f"({pattern})_csv", file.name.lower().replace(".", "_")):
                tables.setdefault(name, file)
    return tables


def chosen_files(folder: Path, choices: Choices) -> dict[str, Path]:
    """The files that the user named for the fitted numbers and F."""
    if choices.variable is not None:
        raise InputError(f"{folder}: --variable picks an FLStock, and does not apply to tables")
    chosen = {}
    for name, path in (("numbers", choices.numbers), ("fishing", choices.fishing_mortality)):
        if path is None:
            continue
        here = path
        there = folder / path
        if here.is_file() and there.is_file() and not here.samefile(there):
            raise InputError(
                f"{_FLAGS[name]} {path}: may be {here.resolve()} or {there}. Give its full path"
            )
        if not here.is_file() and not there.is_file():
            raise InputError(f"{_FLAGS[name]} {path}: there is no such file, here or in {folder}")
        chosen[name] = here if here.is_file() else there
    return chosen


def stock_of(folder: Path, kind: str, files: dict[str, Path], usual: dict[str, str]) -> SourceStock:
    """Read each table from its file. `usual` has the names to suggest for a missing one."""
    lacking = [name for name in _FLAGS if name not in files]
    if lacking:
        raise InputError(
            f"{folder}: has no {' or '.join(TABLES[name] for name in lacking)} at age. Give "
            f"{' and '.join(f'{_FLAGS[name]} FILE' for name in lacking)}, "
            "as a Lowestoft file or as a table with the columns Year,1,2,..."
        )
    for name, others in (("maturity", ()), ("weight", WEIGHTS[1:3])):
        if not files.keys() & {name, *others}:
            raise InputError(f"{folder}: has no table of {TABLES[name]}, such as {usual[name]}")
    stock = SourceStock(folder.resolve().name, kind, folder, list(files.values()), {})
    for name, path in files.items():
        table = read_at_age(path)
        if name in ("catch", "landings"):
            stock.totals[name] = _by_year(table)
        elif name == "catch_numbers" and _are_shares(table):
            stock.assumed.append(f"{path.name} holds shares by age, not numbers, so is left out.")
        elif name == "landed_share" and table.median() > 1:  # SAM takes either
            stock.tables["landed_numbers"] = table
        else:
            stock.tables[name] = table
    for name, table in stock.tables.items():
        if name.endswith("_numbers") and not {"year", "age"} <= set(table.dims):
            raise stock.error(name, f"needs the {TABLES[name]} by year and age")
    if "landed_share" in files and not {"landed_share", "catch_numbers"} & stock.tables.keys():
        raise InputError(f"{files['landed_share']}: holds numbers, so needs the catch numbers too")
    return stock


def _are_shares(table: xr.DataArray) -> bool:
    """Whether each year's values add up to 1, as ASAP and WHAM take the catch at age."""
    return "age" in table.dims and bool(abs(table.sum("age") - 1).median() < 0.005)


def _by_year(table: xr.DataArray) -> xr.DataArray:
    if table.dims[:1] != ("year",) or table.size != table.sizes["year"]:
        raise InputError(f"{table.attrs['origin']}: needs one total for each year")
    return table.isel(age=0, drop=True, missing_dims="ignore")


def read_folder(stock: SourceStock, others: list[Path], choices: Choices) -> Assessment:
    """Describe a stock. `others` may hold its summary, errors, reference points or forecast."""
    summary.add_summary(stock, others)
    summary.add_mean_f_ages(stock, others)
    fit = fit_of(stock, choices)
    assessment = described(fit, choices.mean_f)
    assert assessment.mean_f_ages
    forecast = forecasts.forecast(fit, others, assessment.mean_f_ages)
    assessment = replace(
        assessment,
        forecast=forecast,
        numbers=_as_forecast(stock, assessment.numbers, forecast),
        uncertainty=summary.errors(fit, others),
        reference_points=summary.reference_points(fit, others),
        files=tuple(dict.fromkeys(stock.files)),
        assumed=tuple(stock.assumed),
    )
    return start.with_start(assessment, fit, choices)


def _as_forecast(
    stock: SourceStock, numbers: xr.DataArray, forecast: Forecast | None
) -> xr.DataArray:
    """The starting numbers, with the ages that the forecast replaced. A gap stays, to be drawn."""
    if forecast is None:
        return numbers
    replaced = abs(forecast.numbers - numbers) > 0.01 * numbers
    if replaced.any():
        ages = ", ".join(map(str, numbers["age"][replaced.any("group")].values))
        stock.assumed.append(
            f"The starting numbers at age {ages} are the forecast's, not the fit's."
        )
    return numbers.where(~replaced, forecast.numbers)
