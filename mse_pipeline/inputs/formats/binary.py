"""Files that hold named columns: Parquet, and ArviZ's NetCDF and zarr."""

import hashlib
import io
import math
import re
import struct
from typing import Any

import numpy as np

from mse_pipeline.elements import whole_name
from mse_pipeline.inputs.file import MOST_BYTES, InputFile
from mse_pipeline.inputs.formats.refusals import (
    TOO_LARGE_UNPACKED,
    RefusalError,
    import_extra,
    refusing,
    require_room,
)
from mse_pipeline.inputs.given import as_column, columns_by_label
from mse_pipeline.inputs.tables.table import NamedColumns, Reading, Table

_NO_POSTERIOR = "has no group `posterior` that can be read, as ArviZ writes"


def by_columns(file: InputFile, columns: NamedColumns, reading: Reading) -> Table:
    """A table of named columns, renamed if the setting `names` asks for it."""
    titles = [name for name, _ in columns]
    values = [cells for _, cells in columns]
    if reading.names:
        row_names = [""] if titles[:1] == [""] else []
        # Chains are told apart by a column that the user may never have seen.
        unnamed = len(reading.names) < len(titles) - len(row_names)
        chain = ["chain"] if unnamed and titles[-1] == "chain" else []
        count = len(titles) - len(row_names) - len(chain)
        if len(reading.names) != count:
            raise file.error(f"has {count} columns, but `names` gives {len(reading.names)}")
        titles = [*row_names, *reading.names, *chain]
    rows = range(1, len(values[0]) + 1 if values else 0)
    if any(len(cells) != len(rows) for cells in values):
        raise file.error("is damaged: its columns differ in length")
    return Table(file, titles, values, rows, unit="row")


def read_parquet(file: InputFile, data: bytes, reading: Reading) -> Table:
    """The table in a Parquet file. Its stated size is checked before anything is unpacked."""
    reading.allow(file, "names")
    with refusing(file):
        library = import_extra("pyarrow.parquet")
        parquet = library.ParquetFile(io.BytesIO(data), page_checksum_verification=True)
        about = parquet.metadata
        groups = [about.row_group(k) for k in range(about.num_row_groups)]
        chunks = [group.column(k) for group in groups for k in range(group.num_columns)]
        require_room(sum(chunk.num_values for chunk in chunks))
        if sum(chunk.total_uncompressed_size for chunk in chunks) > MOST_BYTES:
            raise RefusalError(TOO_LARGE_UNPACKED)
        table = parquet.read(use_threads=False)
        values = [as_column(column.to_numpy(zero_copy_only=False)) for column in table.columns]
        columns = list(zip(table.column_names, values, strict=True))
    return by_columns(file, columns, reading)


def read_netcdf(file: InputFile, data: bytes, reading: Reading) -> Table:
    """The draws in a NetCDF file of ArviZ."""
    reading.allow(file, "names")
    with refusing(file):
        _require_sound_heaps(data)
        columns = _posterior(io.BytesIO(data), engine="h5netcdf", group="posterior")
    return by_columns(file, columns, reading)


def _require_sound_heaps(data: bytes) -> None:
    """Refuse an entry of no length in a global heap, on which the HDF5 library loops for ever."""
    for heap in re.finditer(rb"(?s)GCOL\x01...(.{8})", data):
        end = min(heap.start() + int.from_bytes(heap[1], "little"), len(data))
        entry = heap.end()
        while entry + 16 <= end:
            index, size = struct.unpack_from("<H6xQ", data, entry)
            if size > end - entry or index == size == 0:
                raise RefusalError(f"is damaged at byte {entry:,}. Copy it again")
            # An object has a header and is padded to 8 bytes. Index 0 is the free space.
            entry += 16 + 8 * math.ceil(size / 8) if index else size


def read_zarr(folder: InputFile, reading: Reading) -> Table:
    """The draws in a zarr store of ArviZ. Its digest is that of the draws."""
    import xarray as xr
    import zarr

    reading.allow(folder, "names")
    with refusing(folder):
        group = zarr.open_group(folder.address, mode="r").get("posterior")
        if not isinstance(group, zarr.Group):
            raise RefusalError(_NO_POSTERIOR)
        for name, array in group.arrays():
            _require_sound_array(name, array)
        columns = _posterior(xr.backends.ZarrStore(group, mode="r"))
    if group.metadata.consolidated_metadata is None:  # zarr then lists arrays in no fixed order
        columns[1:] = sorted(columns[1:], key=lambda column: whole_name(column[0]))
    digest = hashlib.sha256()
    for name, values in columns:
        digest.update(name.encode() + (values.tobytes() if hasattr(values, "tobytes") else b""))
    vars(folder)["digest"] = digest.hexdigest()
    return by_columns(folder, columns, reading)


def _require_sound_array(name: str, array: Any) -> None:
    if "pickle" in repr([array.filters, array.serializer, array.compressors]).lower():
        raise RefusalError(f"stores {name} with pickle, which could run code. Save it as numbers")
    require_room(max(array.size, math.prod(array.chunks)))
    # A lost chunk is read as the fill value. NaN would be noticed, but zero would not.
    fills_with_zero = array.ndim > 1 and array.dtype.kind == "f" and array.fill_value == 0
    if fills_with_zero and array.nchunks > array.nchunks_initialized:
        raise RefusalError(f"lacks some chunks of {name}")


def _posterior(source: Any, **options: Any) -> NamedColumns:
    """ArviZ's group `posterior`, as a column for the chain and one for each element."""
    import xarray as xr

    try:
        draws = xr.open_dataset(source, decode_times=False, create_default_indexes=False, **options)
    except (OSError, KeyError) as error:
        raise RefusalError(f"{_NO_POSTERIOR} ({error})") from None
    with draws:
        if not draws.data_vars or any({"chain", "draw"} - set(v.dims) for v in draws.values()):
            raise RefusalError("its posterior must have the dimensions chain and draw")
        require_room(sum(variable.size for variable in draws.values()))
        if draws.nbytes > MOST_BYTES:
            raise RefusalError(TOO_LARGE_UNPACKED)
        chains = np.arange(1.0, draws.sizes["chain"] + 1)
        columns = [("chain", np.repeat(chains, draws.sizes["draw"]))]
        for name, variable in draws.items():
            columns += columns_by_label(str(name), variable, ["chain", "draw"])
        return [(name, as_column(values)) for name, values in columns]
