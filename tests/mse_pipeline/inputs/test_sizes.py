"""A small file that would unpack past the size limits is refused before it fills the memory."""

import bz2
import gzip
import io
import lzma
import struct
import zipfile

import h5netcdf
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import rdata
import zarr

import mse_pipeline as mse
from mse_pipeline.importing.formats.stock_synthesis.report import whole_text
from tests.mse_pipeline.importing.invented_ices import write_flstock

TOO_LARGE = "unpacks to more than 2,000,000,000 bytes"
TOO_MANY = "more than 100,000,000 values"


@pytest.mark.slow
def test_a_compressed_file_of_two_gigabytes(tmp_path):
    (tmp_path / "a.rds").write_bytes(gzip.compress(bytes(10**7)) * 201)
    with pytest.raises(mse.InputError, match=TOO_LARGE):
        mse.read_draws(tmp_path / "a.rds")


@pytest.mark.parametrize("library", [gzip, bz2, lzma])
@pytest.mark.parametrize("reader", [mse.read_draws, whole_text])
def test_each_compression_is_measured(tmp_path, monkeypatch, library, reader):
    monkeypatch.setattr("mse_pipeline.inputs.formats.refusals.MOST_BYTES", 9999)
    (tmp_path / "a.rds").write_bytes(library.compress(bytes(10_000)))
    with pytest.raises(mse.InputError, match=TOO_LARGE):
        reader(tmp_path / "a.rds")


def test_a_file_that_is_compressed_twice(tmp_path):
    file = write_flstock(tmp_path / "a.rds")
    file.write_bytes(gzip.compress(file.read_bytes()))
    with pytest.raises(mse.InputError, match="compressed twice"):
        mse.read_draws(file)


def test_a_sequence_that_r_saved_by_its_length(tmp_path):
    saved = rdata.TESTDATA_PATH / "generated" / "test_altrep_compact_intseq__xdr__version_3.rds"
    data = saved.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        data = gzip.decompress(data)
    (tmp_path / "a.rds").write_bytes(data.replace(struct.pack(">d", 1000), struct.pack(">d", 2e9)))
    with pytest.raises(mse.InputError, match=TOO_MANY):
        mse.read_draws(tmp_path / "a.rds")


def test_a_workspace_of_many_objects_is_read(tmp_path):
    workspace = {f"x{k}": np.ones(1) for k in range(2000)} | {"draws": {"a": np.arange(3.0)}}
    file = write_flstock(tmp_path / "a.RData", workspace)
    assert mse.read_draws(file, variable="draws")["a"].values.tolist() == [0, 1, 2]


def test_a_workbook(tmp_path):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("[Content_Types].xml", "")
        archive.infolist()[0].file_size = 2_000_000_001
    (tmp_path / "a.xlsx").write_bytes(packed.getvalue())
    with pytest.raises(mse.InputError, match=TOO_LARGE):
        mse.read_draws(tmp_path / "a.xlsx")


def test_parquet(tmp_path):
    pq.write_table(pa.table({"a": pa.nulls(100_000_001)}), tmp_path / "a.parquet")
    with pytest.raises(mse.InputError, match=TOO_MANY):
        mse.read_draws(tmp_path / "a.parquet")


def test_netcdf_and_zarr(tmp_path):
    dims = ("chain", "draw")
    with h5netcdf.File(tmp_path / "a.nc", "w") as file:
        group = file.create_group("posterior")
        group.dimensions = {"chain": 4, "draw": 10**10}
        group.create_variable("m", dims, float, chunks=(1, 1000))
        group.create_variable("draw", ("draw",), int, chunks=(1000,))
    group = zarr.open_group(tmp_path / "a.zarr").create_group("posterior")
    group.create_array("m", shape=(4, 10**10), dtype=float, dimension_names=dims)
    for name in ("a.nc", "a.zarr"):
        with pytest.raises(mse.InputError, match=TOO_MANY):
            mse.read_draws(tmp_path / name)
