"""Files that hold named columns: Parquet, R's data files and ArviZ's."""

import hashlib
import pickle
import subprocess
import sys
from typing import Any

from mse_pipeline.inputs.file import InputFile
from mse_pipeline.inputs.tables.table import Reading, Table

_SECONDS, _SECONDS_A_MEGABYTE = 45, 10


def read_binary(file: InputFile, decoder: str, data: bytes, reading: Reading) -> Table:
    reading.allow(file, "names", "variable" if decoder in ("r_data", "r_draws") else "")
    return by_columns(file, isolated(file, decoder, data, reading.variable), reading)


def read_zarr(folder: InputFile, reading: Reading) -> Table:
    columns = isolated(folder, "arviz", folder.address, None)
    digest = hashlib.sha256()
    for name, values in columns:
        digest.update(name.encode() + (values.tobytes() if hasattr(values, "tobytes") else b""))
    vars(folder)["digest"] = digest.hexdigest()
    return by_columns(folder, columns, reading)


def read_flstock(file: InputFile, variable: str | None) -> dict[str, Any]:
    return dict(isolated(file, "flstock", file.read(), variable))


def by_columns(file: InputFile, columns: list[tuple[str, Any]], reading: Reading) -> Table:
    titles, values = [name for name, _ in columns], [each for _, each in columns]
    if reading.names:
        row_names = titles[:1] if titles[:1] == [""] else []
        # Chains are told apart by a column that the user may never have seen.
        unnamed = len(reading.names) < len(titles) - len(row_names)
        chain = ["chain"] if unnamed and titles[-1:] == ["chain"] else []
        if len(reading.names) != (count := len(titles) - len(row_names) - len(chain)):
            raise file.error(f"has {count} columns, but `names` gives {len(reading.names)}")
        titles = [*row_names, *reading.names, *chain]
    rows = range(1, len(values[0]) + 1 if values else 0)
    if any(len(each) != len(rows) for each in values):
        raise file.error("is damaged: its columns differ in length")
    return Table(file, titles, values, rows, unit="row")


def isolated(file: InputFile, decoder: str, source: bytes | str, choice: str | None) -> Any:
    """A damaged file can crash or hang the library that reads it, and that must not be us."""
    megabytes = len(source) / 1e6 if isinstance(source, bytes) else 100
    seconds = _SECONDS + _SECONDS_A_MEGABYTE * megabytes
    command = [sys.executable, "-P", "-m", "mse_pipeline.inputs.formats.decoders"]
    request = pickle.dumps((decoder, source, choice))
    try:
        done = subprocess.run(
            command, input=request, capture_output=True, timeout=seconds, check=True
        )
    except subprocess.SubprocessError:
        raise file.error("is damaged: its reader crashed or did not finish") from None
    if isinstance(result := pickle.loads(done.stdout), str):
        raise file.error(f"{result}")
    return result
