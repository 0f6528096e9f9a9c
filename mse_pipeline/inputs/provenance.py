"""What a fitted posterior says of itself, in a comment on its first line."""

import json

from pydantic import BaseModel, ValidationError

from mse_pipeline.errors import InputError
from mse_pipeline.inputs.file import InputFile

_MARK = "# mse-pipeline fit: "


class Provenance(BaseModel):
    origin: str
    start_year: int
    needs: dict[str, int | str] = {}
    """Options that a model must have, if it has them at all."""
    never: dict[str, list[str]] = {}
    """Values that an option's list must not hold."""

    @property
    def line(self) -> str:
        return f"{_MARK}{json.dumps(self.model_dump())}\n"


def provenance_of(file: InputFile) -> Provenance | None:
    """Of a file that has been read."""
    if _MARK not in (line := file.top(40_000).partition("\n")[0].strip()):
        return None
    try:
        return Provenance.model_validate_json(line.removeprefix(_MARK))
    except ValidationError:
        raise InputError(f"{file}: line 1 is not as `mse condition` wrote it") from None
