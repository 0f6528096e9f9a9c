"""Which reader a file needs. Its first bytes decide, and then its name."""

from pathlib import Path

from mse_pipeline.errors import Place
from mse_pipeline.inputs.file import InputFile
from mse_pipeline.inputs.formats import admb, binary, samplers
from mse_pipeline.inputs.formats.delimited import read_delimited
from mse_pipeline.inputs.formats.r_tables import read_r_table
from mse_pipeline.inputs.formats.sheet import XLS_MARK, XLSX_MARK, read_sheet
from mse_pipeline.inputs.given import GivenTable
from mse_pipeline.inputs.tables.table import Reading, Table
from mse_pipeline.inputs.text import decoded
from mse_pipeline.inputs.toml import validated

_NO_SETTINGS = Reading()


def read_table(file: InputFile, reading: Reading = _NO_SETTINGS) -> Table:
    """Read the one table in a file of any format."""
    if isinstance(file, GivenTable):
        reading.allow(file, "names")
        return binary.by_columns(file, file.columns, reading)
    data = file.read()
    table = _binary_table(file, data, reading, draws=False)
    return table or read_delimited(file, decoded(data, file, reading.encoding), reading)


def named_table(written: object, place: Place) -> Table:
    """As a TOML file names one: a path, or a table with `file` and settings."""
    keys = dict(written) if isinstance(written, dict) else {"file": written}
    name = keys.pop("file", None)
    if not isinstance(name, str):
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
        return [binary.read_zarr(file, reading)]
    data = file.read()
    if file.suffix == ".psv" and (b"\0" in data[:4] or b"|" not in data):
        reading.allow(file, "names")
        return [admb.read_psv(file, data, reading.names)]
    if file.suffix in (".par", ".std"):
        raise file.error("holds no draws. Name the run's .psv, or its .cor to sample the mode")
    table = _binary_table(file, data, reading, draws=True)
    if table:
        return [table]
    text = decoded(data, file, reading.encoding)
    if file.suffix == ".cor":
        reading.allow(file, "samples")
        return [admb.read_cor(file, text, samples)]
    if file.suffix == ".sso" or text.startswith("Iter Objective_function"):
        reading.allow(file)
        return [samplers.read_sso(file, text)]
    if samplers.is_stan(text):
        reading.allow(file)
        return [samplers.read_stan(file, text)]
    coda = samplers.coda_files(file, text)
    if coda:
        reading.allow(file)
        index, chains = coda
        return [samplers.read_coda(index, chain) for chain in chains]
    return [read_delimited(file, text, reading)]


def _binary_table(file: InputFile, data: bytes, reading: Reading, draws: bool) -> Table | None:
    """The table in a binary file, or None if the file is to be read as text."""
    if data.startswith((XLS_MARK, XLSX_MARK)):
        return read_sheet(file, data, reading)
    if data.startswith(b"PAR1") and b"\0" in data[:4096]:  # else PAR1 is a column's name
        return binary.read_parquet(file, data, reading)
    if data.startswith(b"\x89HDF"):
        return binary.read_netcdf(file, data, reading)
    if file.suffix in (".rds", ".rdata", ".rda"):
        return read_r_table(file, data, reading, draws)
    return None
