"""A store of each format that was ever written still opens, whole.

`release-0.1.0.tar.gz` is a study and the store that the first release made of it, in blocks of two
draws. `format-1.tar.gz` is a store of a little earlier.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mse_pipeline as mse
from mse_pipeline.store import identity
from mse_pipeline.store.block_io import checksum


def assert_opens_whole(store):
    assert mse.store_status(store, verify=True).finished
    results, statistics = mse.open_results(store), mse.open_statistics(store)
    assert results.drop_vars(["parameters", "parameter"]).identical(xr.open_zarr(store))
    catch = results["sardine_catch"].sum("area").mean(["draw", "year"])
    assert catch.shape == (2, 3)
    np.testing.assert_allclose(statistics["catch"][:2], catch, rtol=1e-6)
    assert results.attrs["name"] in mse.write_report(store, store.parent / "r.html").read_text()


@pytest.fixture
def released(tmp_path):
    """The study and its store, as if made with the numerical packages that are installed."""
    shutil.unpack_archive(Path(__file__).with_name("release-0.1.0.tar.gz"), tmp_path)
    root = json.loads((tmp_path / "store/zarr.json").read_text())
    then = json.loads(root["attributes"]["identity"])
    then["version"] = {name: identity.package_versions()[name] for name in then["version"]}
    root["attributes"]["identity"] = json.dumps(then)
    (tmp_path / "store/zarr.json").write_text(json.dumps(root))
    return tmp_path / "study.toml", tmp_path / "store"


def files_of(store):
    return {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}


def test_format_1(tmp_path):
    shutil.unpack_archive(Path(__file__).with_name("format-1.tar.gz"), store := tmp_path / "store")
    assert_opens_whole(store)


def test_a_released_store_opens_and_resumes(released):
    study, store = released
    assert_opens_whole(store)
    before, seen = mse.open_statistics(store), []
    (store / "blocks/1.0.2.json").unlink()
    (store / "weight/c/0").unlink()
    with pytest.raises(mse.RunError):
        mse.open_results(store, incomplete=True).load()
    after = mse.run_study(study, store, workers=0, progress=lambda done, _: seen.append(done))
    assert seen == [18, 24]
    xr.testing.assert_allclose(after, before, rtol=1e-9)
    assert mse.store_status(store, verify=True).finished
    assert mse.open_results(store).attrs["code_hash"] == identity.code_hash()


def test_a_released_store_gives_a_report_and_a_verdict(released, tmp_path):
    study, store = released
    goal = '[tuning]\nmaximise = "catch"\nlimits = { risk = { at_most = 1 } }\n'
    study.write_text(study.read_text() + goal)
    catch = mse.open_statistics(store)["catch"].sel(scenario="weighted")
    assert mse.verdict(store, study=study).best == catch.idxmax().item()
    assert "is the best" in mse.write_report(store, tmp_path / "r.html", study=study).read_text()


def test_xarray_can_name_the_procedure_with_the_most(released):
    results, statistics = mse.open_results(released[1]), mse.open_statistics(released[1])
    for each in (
        statistics["catch"][0],
        results["sardine_catch"][0].mean(["draw", "year", "area"]),
    ):
        assert each.idxmax().values == each["procedure"].values[each.values.argmax()]


def test_a_released_store_of_other_results_or_inputs_is_left_as_it_is(released):
    study, store = released
    name = "sardine_catch/c/1/0/0/0/0"
    (store / name).write_bytes(other := (store / "sardine_catch/c/1/0/1/0/0").read_bytes())
    marker = json.loads((store / "blocks/1.0.0.json").read_text())
    marker["checksums"][name] = checksum(other)
    (store / "blocks/1.0.0.json").write_text(json.dumps(marker))
    before = files_of(store)
    with pytest.raises(mse.InputError, match="gives other results in scenario poor"):
        mse.run_study(study, store, workers=0)
    with pytest.raises(
        mse.InputError, match=r"code: seed was 7, is 8, mse-pipeline code has changed\. "
    ):
        mse.run_study(mse.load_study(study, seed=8), store, workers=0)
    assert files_of(store) == before


def test_a_dated_store_of_the_release_keeps_its_weights(released, tmp_path):
    study, store = released
    series = tmp_path / "series"
    mse.run_study(study, series, dated=True, workers=0)
    shutil.rmtree(dated := (series / "latest").resolve())
    store.rename(dated)
    study.write_text(study.read_text().replace("weight = 0.5", "weight = 3"))
    with pytest.raises(mse.InputError, match=r"weight was 0\.5, is 3"):
        mse.run_study(study, dated, workers=0)


def test_a_released_store_whose_root_is_cut_can_be_overwritten(released):
    study, store = released
    (store / "zarr.json").write_text((store / "zarr.json").read_text()[:500])
    with pytest.raises(mse.RunError, match=r"zarr\.json is damaged"):
        mse.open_statistics(store)
    with pytest.raises(mse.InputError, match="replace it with --overwrite"):
        mse.run_study(study, store, workers=0)
    mse.run_study(study, store, workers=0, overwrite=True)
    assert mse.store_status(store, verify=True).finished
