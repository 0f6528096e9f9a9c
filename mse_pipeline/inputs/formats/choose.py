"""Which reader a file needs. Its first bytes decide, and then its name."""

from functools import partial
from pathlib import Path

from mse_pipeline.errors import Place
from mse_pipeline.inputs.file import InputFile
from mse_pipeline.inputs.formats import admb, samplers
from mse_pipeline.inputs.formats.binary import by_columns, read_binary, read_zarr
from mse_pipeline.inputs.formats.delimited import read_delimited
from mse_pipeline.inputs.formats.sheet import read_sheet
from mse_pipeline.inputs.given import GivenTable
from mse_pipeline.inputs.tables.table import Reading, Table
from mse_pipeline.inputs.text import decoded
from mse_pipeline.inputs.toml import validated

_MARKS = {b"PK\3\4": "xlsx", b"\xd0\xcf\x11\xe0": "xls", b"PAR1": "parquet", b"\x89HDF": "arviz"}
_AS_IT_COMES = Reading()


def read_table(file: InputFile, reading: Reading = _AS_IT_COMES) -> Table:
    if isinstance(file, GivenTable):
        reading.allow(file, "names")
        return by_columns(file, file.columns, reading)
    data = file.read()
    return _unless_text(file, data, reading, "r_data") or read_delimited(file, data, reading)


def named_table(written: object, place: Place) -> Table:
    """As a TOML file names one: a path, or a table with `file` and settings."""
    keys = dict(written) if isinstance(written, dict) else {"file": written}
    if not isinstance(name := keys.pop("file", None), str):
        raise place.error(
            'needs a file\'s name, or a table such as { file = "...", sheet = "..." }'
        )
    return read_table(InputFile.of(name, Path(place.file).parent), validated(Reading, keys, place))


def read_chains(file: InputFile, reading: Reading, samples: int) -> list[Table]:
    """Like `read_table`, for a file that a sampler may have written."""
    if isinstance(file, GivenTable):
        return [read_table(file, reading)]
    if file.is_folder():
        if not any(file.fs.exists(f"{file}/{name}") for name in ("zarr.json", ".zgroup")):
            raise file.error("is a folder, but not a zarr store. Try chain*.csv")
        reading.allow(file, "names")
        return [read_zarr(file, reading)]
    data = file.read()
    if file.suffix == ".psv" and (b"\0" in data[:4] or b"|" not in data):
        reading.allow(file, "names")
        return [admb.read_psv(file, data, reading.names)]
    if file.suffix in (".par", ".std"):
        raise file.error("holds no draws. Name the run's .psv, or its .cor to sample the mode")
    if table := _unless_text(file, data, reading, "r_draws"):
        return [table]
    text = partial(decoded, data, file, reading.encoding)
    top = file.top(4000)
    if file.suffix == ".cor":
        reading.allow(file, "samples")
        return [admb.read_cor(file, text(), samples)]
    if file.suffix == ".sso" or top.startswith("Iter Objective_function"):
        reading.allow(file)
        return [samplers.read_sso(file, text())]
    if samplers.is_stan(top):
        reading.allow(file)
        return [samplers.read_stan(file, text())]
    if coda := samplers.coda_files(file, top):
        reading.allow(file)
        return [samplers.read_coda(coda[0], chain) for chain in coda[1]]
    return [read_delimited(file, data, reading)]


def _unless_text(file: InputFile, data: bytes, reading: Reading, for_r: str) -> Table | None:
    by_name = for_r if file.suffix in (".rds", ".rdata", ".rda") else None
    decoder = next((name for mark, name in _MARKS.items() if data.startswith(mark)), by_name)
    if decoder is None or (decoder == "parquet" and b"\0" not in data[:4096]):  # a column's name
        return None
    read = read_sheet if decoder in ("xls", "xlsx") else read_binary
    return read(file, decoder, data, reading)
