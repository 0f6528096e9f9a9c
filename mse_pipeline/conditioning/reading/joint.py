"""A finished anchovy fit, for the sardine assessment to pair its draws with."""

import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from mse_pipeline import inputs
from mse_pipeline.conditioning.equations.assessment import AssessmentModel
from mse_pipeline.conditioning.equations.settings import Keys
from mse_pipeline.conditioning.reading.tables import read_landings
from mse_pipeline.conditioning.stored import POSTERIOR, RECORD, parse_record
from mse_pipeline.errors import Place
from mse_pipeline.inputs import InputFile, Provenance, Selection
from mse_pipeline.store import records
from operating_models.declaration import Array

SERIES = ("survey_residual", "recruit_survey_residual", "recruits", "recruits_at_survey")
_FIT_AGAIN = "Run `mse condition` on that again"


class JointTable(Keys):
    """The table `[joint]`."""

    anchovy: str
    bycatch: Any = None


@dataclass(frozen=True)
class Joint:
    """The anchovy fit's columns and series by draw, and the landings that give the bycatch."""

    columns: dict[str, Array]
    series: dict[str, Array]
    provenance: Provenance
    landings: dict[str, dict[int, float]]
    hashes: dict[str, str]
    converged: bool
    years: range


def _require_one_fit(draws: InputFile, fit: InputFile, place: Place) -> None:
    """Refuse files that their record does not vouch for. They may have been copied without it."""
    beside = draws.beside(f"{re.escape(RECORD)}|{re.escape(records.DRAFT)}")
    if not beside:
        return
    record = parse_record(beside[-1].read(), beside[-1]) if beside[-1].name == RECORD else None
    for file in (draws, fit):
        if record is None or not record.vouches_for(file.name, file.read()):
            raise place.error(f"{file} is not as its fit left it. {_FIT_AGAIN}")


def read_joint(table: JointTable, model: AssessmentModel, place: Place) -> Joint:
    """Read the anchovy fit and the bycatch, and check that they suit this sardine assessment."""
    if model.species != "sardine":
        raise place.error("belongs in the sardine assessment")
    where = place / "anchovy"
    draws = InputFile.of(f"{table.anchovy}/{POSTERIOR}", Path(place.file).parent)
    fit = InputFile.of(f"{table.anchovy}/fit.nc", Path(place.file).parent)
    sample = inputs.read_sample([draws], Selection())
    if sample.provenance is None or "anchovy_numbers[1]" not in sample.names:
        raise where.error(f"{table.anchovy} is not the folder of an anchovy fit")
    _require_one_fit(draws, fit, where)
    try:
        fitted = xr.load_dataset(io.BytesIO(fit.read()), group="series", engine="h5netcdf")
    except (OSError, ValueError) as error:
        raise where.error(f"{fit} is damaged: {error}") from None
    count = fitted.sizes["chain"] * fitted.sizes["draw"]
    if count != len(sample):  # the two files' draws are paired by their order
        raise where.error(f"{draws} has {len(sample)} draws, and {fit} has {count}. {_FIT_AGAIN}")
    years = model.years
    if fitted["year"].values.tolist() != list(years):
        raise where.error(f"must have the same years, {years[0]} to {years[-1]}")
    if fitted.attrs["season_start"] != model.settings.season_start:
        raise where.error(f"must have the same seasons, from month {model.settings.season_start}")
    hashes = {f"{table.anchovy}/{POSTERIOR}": draws.digest}
    landings = {}
    if table.bycatch is not None:
        rows = inputs.named_table(table.bycatch, place / "bycatch")
        landings = read_landings(rows, years)
        hashes[rows.path.name] = rows.path.digest
    columns = {name: sample.numbers(name) for name in sample.names}
    series = {name: fitted[name].values.reshape(count, -1) for name in SERIES}
    converged = bool(fitted.attrs["converged"])
    return Joint(columns, series, sample.provenance, landings, hashes, converged, years)
