"""What a fitted posterior says of itself, in a comment on its first line."""

import json
from typing import Literal

from pydantic import BaseModel, ValidationError

from mse_pipeline.inputs.tables.table import Table

_MARK = "# mse-pipeline fit: "


class Provenance(BaseModel):
    """Where a fitted posterior came from, and what a model must be like to use it."""

    origin: str
    start_year: int
    needs: dict[str, bool | int | str] = {}
    """Options that a model must have, if it has them at all."""
    never: dict[str, list[str]] = {}
    """Values that an option's list must not hold."""
    history: dict[str, dict[int, float]] = {}
    """The fitted past, by variable and year."""
    assumes: dict[str, str] = {}
    """Options under which its history and thresholds are on the model's scale."""
    season_start: int = 1
    """The month in which the years of `single_stock` start. Other models have their own dates."""
    format_version: Literal[1] = 1

    @property
    def line(self) -> str:
        """The comment that begins the posterior's file."""
        return f"{_MARK}{json.dumps(self.model_dump())}\n"


def provenance_of(table: Table) -> Provenance | None:
    """What a table's first line says of the fit that wrote it, if it says anything."""
    line = table.first_line.strip()
    if _MARK not in line:
        return None
    try:
        return Provenance.model_validate_json(line.removeprefix(_MARK))
    except ValidationError as error:
        cause = "line 1 is not as `mse condition` wrote it"
        if any(fault["loc"] == ("format_version",) for fault in error.errors()):
            cause = "has a newer format than this version reads. Upgrade mse-pipeline"
        raise table.path.error(cause) from None
