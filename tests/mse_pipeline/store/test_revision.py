"""A store takes on other weights, labels and statistics, and equals one that was run with them."""

import shutil

import pytest
import xarray as xr

import mse_pipeline as mse
from flows.cli import main
from mse_pipeline.execution import carrying_over
from mse_pipeline.execution.batch import Stage
from tests.studies import SMALL, assert_same_bits, run, small_study, with_rule

NEW = """
[statistics.low]
kind = "share_of_years"
variable = "anchovy_spawning_biomass"
below = "anchovy_beverton_holt_b"
"""
RISK = 'kind = "ever_below"\nvariable = "sardine_biomass"\nthreshold = 450'
CATCH = 'kind = "level"\nvariable = "sardine_catch"'
FROM_MEASURES = {
    "weight": SMALL.replace("weight = 0.5", "weight = 4"),
    "label": SMALL.replace(RISK, f'{RISK}\nlabel = "Risk of <it>"'),
    "percentile": SMALL.replace("percentile = 20", "percentile = 40"),
    "kind of risk": SMALL.replace("ever_below", "mean_below"),
    "renamed": SMALL.replace("statistics.catch", "statistics.landed"),
    "removed": SMALL.replace(f"[statistics.catch]\n{CATCH}", ""),
    "reordered": SMALL.replace(f"[statistics.risk]\n{RISK}", "") + f"[statistics.risk]\n{RISK}",
}
FROM_TRAJECTORIES = {
    "threshold": SMALL.replace("threshold = 450", "threshold = 380"),
    "added": SMALL + NEW,
    "years": SMALL.replace(CATCH, f"{CATCH}\nfrom_year = 2018"),
    "swapped": SMALL.replace(RISK, "@").replace(CATCH, RISK).replace("@", CATCH),
}


def assert_as_if_run_afresh(store, study, **settings):
    fresh = study.with_name("fresh.zarr")
    revised, afresh = mse.open_statistics(store), mse.run_study(study, fresh, workers=0, **settings)
    xr.testing.assert_identical(revised, afresh)
    assert list(revised) == list(afresh)
    for group in ("replicates", "annual"):
        ours, theirs = (xr.open_zarr(each, group=group, chunks=None) for each in (store, fresh))
        assert_same_bits(ours, theirs)
        assert ours.coords.equals(theirs.coords)
    files = [{str(f.relative_to(s)) for f in s.rglob("*") if f.is_file()} for s in (store, fresh)]
    assert files[0] == files[1]
    assert mse.store_status(store, verify=True).finished


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    """In blocks of five draws, by what they keep."""
    return {
        keep: run(small_study(tmp_path_factory.mktemp(keep), keep=f'"{keep}"'), block_size=5)
        for keep in ("trajectories", "statistics")
    }


@pytest.mark.parametrize(
    ("keep", "change"),
    [("statistics", each) for each in FROM_MEASURES]
    + [("trajectories", each) for each in FROM_TRAJECTORIES],
)
def test_a_change_that_needs_no_simulation(stores, tmp_path, monkeypatch, keep, change):
    store = shutil.copytree(stores[keep], tmp_path / "study.zarr")
    study = small_study(tmp_path, (FROM_MEASURES | FROM_TRAJECTORIES)[change], keep=f'"{keep}"')
    with monkeypatch.context() as patched:
        patched.delattr(Stage, "of")  # so that any simulation fails
        run(study)
    assert_as_if_run_afresh(store, study, block_size=5)


def test_the_command_says_so_and_writes_the_report_again(stores, tmp_path, capsys):
    store = shutil.copytree(stores["statistics"], tmp_path / "study.zarr")
    text = SMALL.replace("[scenarios.base]", '[scenarios.base]\ndescription = "As it was fitted"')
    study = small_study(tmp_path, text, keep='"statistics"', name='"Renamed"')
    assert main(["run", str(study), "--out", str(store), "--no-prefect"]) == 0
    assert "Nothing was simulated" in capsys.readouterr().out
    for page in (tmp_path / "study.html", mse.write_report(store, tmp_path / "again.html")):
        assert "As it was fitted" in page.read_text()
        assert "<title>Renamed" in page.read_text()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FROM_TRAJECTORIES["added"], "did not keep the trajectories of anchovy_spawning_biomass"),
        (FROM_MEASURES["weight"].replace("seed = 7", "seed = 8"), "seed was 7, is 8"),
    ],
)
def test_any_other_change_is_refused_and_alters_nothing(stores, tmp_path, text, cause):
    store = shutil.copytree(stores["statistics"], tmp_path / "study.zarr")
    before = {f: f.read_bytes() for f in store.rglob("*") if f.is_file()}
    with pytest.raises(mse.InputError, match=cause):
        run(small_study(tmp_path, text, keep='"statistics"'))
    assert before == {f: f.read_bytes() for f in store.rglob("*") if f.is_file()}


def test_a_revision_that_is_cut_off_goes_on_and_mends_a_damaged_block(
    stores, tmp_path, monkeypatch
):
    store = shutil.copytree(stores["trajectories"], tmp_path / "study.zarr")
    next((store / "sardine_biomass/c/1").rglob("0/0/0/0")).write_bytes(b"damaged")
    study = small_study(tmp_path, FROM_TRAJECTORIES["threshold"])
    table, calls = carrying_over.parameter_table, iter(range(2))

    def interrupted(*arguments):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return table(*arguments)

    with monkeypatch.context() as patched:
        patched.setattr(carrying_over, "parameter_table", interrupted)
        with pytest.raises(KeyboardInterrupt):
            run(study)
    with pytest.raises(mse.RunError, match="is not finished"):
        mse.open_statistics(store)
    assert_as_if_run_afresh(run(study), study, block_size=5)


def test_a_failed_procedure_stays_failed(tmp_path):
    study = with_rule(tmp_path, 'return {"anchovy_tac": -1.0}')
    for more in ("", NEW):
        study.write_text(study.read_text() + more)
        with pytest.raises(mse.RunError, match="anchovy_tac is -1"):
            run(study)
    low = mse.open_statistics(study.with_suffix(".zarr"))["low"]
    assert low.isnull().any("scenario").values.tolist() == [False, False, False, True]
