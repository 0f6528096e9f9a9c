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
from mse_pipeline.conditioning.stored import RECORD, parse_record
from mse_pipeline.errors import Place
from mse_pipeline.inputs import InputFile, Provenance, Selection
from mse_pipeline.store import records
from operating_models.declaration import Array

SERIES = ("survey_residual", "recruit_survey_residual", "recruits", "recruits_at_survey")


class JointTable(Keys):
    anchovy: str
    bycatch: Any = None


@dataclass(frozen=True)
class Joint:
    columns: dict[str, Array]
    series: dict[str, Array]
    provenance: Provenance
    landings: dict[str, dict[int, float]]
    hashes: dict[str, str]
    converged: bool
    years: range

    def pairs_with(self, model: AssessmentModel) -> bool:
        return model.years == self.years


def _require_one_fit(draws: InputFile, fit: InputFile, place: Place) -> None:
    """Draws are paired by their rows. The two files may have been copied without their record."""
    beside = draws.beside(f"{re.escape(RECORD)}|{re.escape(records.DRAFT)}")
    if not beside:
        return
    record = parse_record(beside[-1].read(), beside[-1]) if beside[-1].name == RECORD else None
    for file in (draws, fit):
        if record is None or not record.vouches_for(file.name, file.read()):
            raise place.error(
                f"{file} is not as its fit left it. Run `mse condition` on that again"
            )


def read_joint(table: JointTable, model: AssessmentModel, place: Place) -> Joint:
    if model.species != "sardine":
        raise place.error("belongs in the sardine assessment")
    draws, fit = (
        InputFile.of(f"{table.anchovy}/{name}", Path(place.file).parent)
        for name in ("posterior.csv", "fit.nc")
    )
    sample, years = inputs.read_sample([draws], Selection()), model.years
    provenance = sample.provenance
    if provenance is None or "anchovy_numbers[1]" not in sample.names:
        raise (place / "anchovy").error(f"{table.anchovy} is not the folder of an anchovy fit")
    _require_one_fit(draws, fit, place / "anchovy")
    try:
        found = xr.load_dataset(io.BytesIO(fit.read()), group="series", engine="h5netcdf")
    except OSError as error:
        raise (place / "anchovy").error(f"{fit} is damaged: {error}") from None
    if found["year"].values.tolist() != list(years):
        raise (place / "anchovy").error(f"must have the same years, {years[0]} to {years[-1]}")
    if found.attrs["season_start"] != (month := model.settings.season_start):
        raise (place / "anchovy").error(f"must have the same seasons, from month {month}")
    series = {name: found[name].values.reshape(len(sample), -1) for name in SERIES}
    hashes, landings = {f"{table.anchovy}/posterior.csv": draws.digest}, {}
    if table.bycatch is not None:
        rows = inputs.named_table(table.bycatch, place / "bycatch")
        landings = read_landings(rows, years)
        hashes[rows.path.name] = rows.path.digest
    columns = {name: sample.numbers(name) for name in sample.names}
    return Joint(
        columns, series, provenance, landings, hashes, bool(found.attrs["converged"]), years
    )
