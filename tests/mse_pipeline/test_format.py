"""A store of each format that was ever written still opens, whole."""

import shutil
from pathlib import Path

import numpy as np

import mse_pipeline as mse


def test_format_1(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format-1.tar.gz"), store := tmp_path / "store")
    assert mse.store_status(store, verify=True).finished
    results, statistics = mse.open_results(store), mse.open_statistics(store)
    catch = results["sardine_catch"].sum("area").mean(["draw", "year"])
    assert catch.shape == (2, 3)
    np.testing.assert_allclose(statistics["catch"][:2], catch, rtol=1e-6)
    assert results.attrs["name"] in mse.write_report(store, tmp_path / "r.html").read_text()
