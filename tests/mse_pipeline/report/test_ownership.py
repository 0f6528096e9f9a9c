"""A run replaces its own store's report, and no other file."""

import re
import shutil

import pytest

import mse_pipeline as mse
from flows.cli import main
from tests.studies import PLAIN, plain_study

GOAL = """
[statistics.catch]
kind = "level"
variable = "catch"

[tuning]
procedure = "some"
parameters.catch = [0, 9]
maximise = "catch"
limits.catch.at_most = 5

[procedures.some]
rule = "constant_catch"
parameters.catch = 1
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plain_study(tmp_path, text=PLAIN + GOAL)

    def run(out, *flags):
        assert main(["run", "study.toml", f"--out={out}", "--no-prefect", *flags]) == 0

    return run


@pytest.mark.parametrize(
    ("store", "asked"),
    [
        ("a.zarr", {}),
        pytest.param("elsewhere/b.zarr", {}, marks=pytest.mark.slow),
        pytest.param("b.zarr", {"study": "study.toml"}, marks=pytest.mark.slow),
        pytest.param("b.zarr", {"procedures": ["some"]}, marks=pytest.mark.slow),
    ],
)
def test_a_report_that_the_user_made_is_left_alone(run, tmp_path, store, asked):
    mse.run_study("study.toml", store)
    page = mse.write_report(store, "b.html", **asked).read_bytes()
    for flags in (["--draws=4"], ["--overwrite"]):
        run("b.zarr", *flags)
        assert (tmp_path / "b.html").read_bytes() == page


@pytest.mark.slow
def test_a_stores_own_report_is_replaced_after_a_move_or_a_deletion(run, tmp_path):
    mse.run_study("study.toml", "first/b.zarr")
    mse.write_report("first/b.zarr", "first/b.html")
    (tmp_path / "first").rename("second")
    report = tmp_path / "second/b.html"
    run("second/b.zarr", "--draws=4")
    assert "in 4 simulated futures" in report.read_text()
    shutil.rmtree("second/b.zarr")
    run("second/b.zarr", "--draws=5")
    assert "in 5 simulated futures" in report.read_text()
    shutil.copy(report, "b.html")
    run("b.zarr")
    assert (tmp_path / "b.html").read_bytes() == report.read_bytes()


@pytest.mark.slow
def test_a_released_report_is_replaced_by_its_stores_run(run, tmp_path):
    run("b.zarr")
    report = tmp_path / "b.html"
    tag = '<meta name="store" content="b.zarr">'
    report.write_text(re.sub(r'<meta name="store-.*', tag, report.read_text()))
    run("b.zarr", "--draws=4")
    assert "in 4 simulated futures" in report.read_text()


@pytest.mark.slow
def test_a_users_latest_html_is_left_alone(run, tmp_path):
    run("runs", "--dated")
    page = mse.write_report("runs/latest", "runs/latest.html", study="study.toml").read_bytes()
    run("runs", "--dated", "--draws=4")
    assert (tmp_path / "runs/latest.html").read_bytes() == page
    mse.write_report("runs/latest", "runs/latest.html")
    run("runs", "--dated", "--draws=5")
    assert "in 5 simulated futures" in (tmp_path / "runs/latest.html").read_text()


@pytest.mark.parametrize("name", ["tuned.toml", "candidates.csv", "candidates.png"])
def test_a_tuning_replaces_no_file_of_the_users(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(mse.InputError, match="was not written by a tuning"):
        mse.tune(plain_study(tmp_path, text=PLAIN + GOAL), tmp_path, workers=0)
