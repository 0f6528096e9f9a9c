"""Advice and a tuning that version 0.1.0 wrote are still understood."""

import json
import re
import tarfile
from pathlib import Path

import pytest

import mse_pipeline as mse
from mse_pipeline.analysis import keep_advice
from mse_pipeline.store import Location

ARCHIVE = Path(__file__).parents[1] / "store" / "release-80fd300.tar.xz"
WANTED = r"\./(study.*|[a-z]+\.csv|runs/.*-advice-.*)"


@pytest.fixture
def folder(tmp_path):
    with tarfile.open(ARCHIVE) as archive:
        members = [member for member in archive if re.fullmatch(WANTED, member.name)]
        archive.extractall(tmp_path, members, filter="data")
    return tmp_path


def files_in(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.is_file()}


def test_the_same_advice_is_not_new_but_that_from_another_table_is(folder):
    (record,) = (folder / "runs").iterdir()
    table = folder / "observed.csv"
    # The record names its table by a whole path, which unpacking it here has changed.
    moved = f"# data = {json.dumps(str(table))}"
    record.write_text(re.sub(r"(?m)^# data = .*", lambda _: moved, record.read_text()))
    before = record.read_bytes()
    plan = mse.load_study(folder / "study.toml")
    store = Location.of(record.with_name(f"{record.name.partition('-advice')[0]}.zarr"))

    file, is_new = keep_advice(mse.advise(plan, "share[fraction=0.1]", table), plan, store)
    assert (file.name, is_new) == (record.name, False)

    table.write_text(table.read_text().replace("2019,50", "2019,51"))  # which changes no limit
    file, is_new = keep_advice(mse.advise(plan, "share[fraction=0.1]", table), plan, store)
    assert (file.name, is_new) == (f"{record.stem}-2.txt", True)
    assert record.read_bytes() == before


def test_its_solution_is_kept_when_a_later_search_fails(folder):
    study = folder / "study.toml"
    out = folder / "study-tuning"
    before = files_in(out)
    assert before["tuned.toml"].decode().startswith(mse.tune(study, workers=0).verdict)
    study.write_text(study.read_text().replace("[0, 0.9]", "[0.8, 0.9]"))
    assert mse.tune(study, out, workers=0).outcome == "infeasible"
    assert files_in(out) == before
    assert files_in(out / "not-solved").keys() == before.keys()
