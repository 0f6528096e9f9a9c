"""Advice and tunings on disk: with their provenance, whole, and never replaced by worse."""

import errno
import itertools
import os
import shutil
import tomllib
from pathlib import Path

import pytest

import mse_pipeline as mse
from flows.cli import main
from mse_pipeline.analysis.advice.record import keep_advice
from mse_pipeline.analysis.tuning.verdict import headline
from mse_pipeline.inputs import retry
from mse_pipeline.inputs.outputs import replacing
from mse_pipeline.store import records
from mse_pipeline.store.location import Location
from tests import studies
from tests.mse_pipeline.analysis.tuning.test_tuning import by_hand
from tests.mse_pipeline.inputs.test_missing_codes import STUDY, write


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr(retry, "FIRST_PAUSE", 0)


def contents(folder):
    return {f.name: f.read_bytes() for f in folder.iterdir() if f.is_file()}


def before_replacing(monkeypatch, fault):
    """Call `fault` with each file that is about to be replaced."""
    real = os.replace

    def replace(source, target):
        fault(Path(target))
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)


def hold_open(monkeypatch, file):
    def refuse(target):
        if target == file:
            raise PermissionError(errno.EACCES, "Access is denied", str(file))

    before_replacing(monkeypatch, refuse)


def test_advice_names_its_sources_and_is_never_replaced(tmp_path):
    plan = mse.load_study(studies.plain_study(tmp_path, text=STUDY))
    data, store = tmp_path / "data.csv", Location.of(tmp_path / "runs" / "a.zarr")

    def keep(survey):
        advice = mse.advise(plan, "fraction", write(data, f"year,survey / 2019,{survey} / 2020,"))
        file, is_new = keep_advice(advice, plan, store)
        return file.name.removeprefix("a-advice-2020-final"), is_new

    assert keep(80) == (".txt", True)
    first = (file := tmp_path / "runs" / "a-advice-2020-final.txt").read_bytes()
    text, about = records.split_footer(first, file)
    assert "WARNING" in text
    assert about["data_sha256"] == records.checksum(data.read_bytes())
    assert (about["format_version"], about["study"]) == (1, str(plan.path))
    assert about.keys() > {"created", "version", "data"}
    assert [keep(80), keep(70), keep(80)] == [(".txt", False), ("-2.txt", True), ("-3.txt", True)]
    assert file.read_bytes() == first


def test_advice_with_no_footer_is_kept_too(tmp_path):
    plan = mse.load_study(studies.plain_study(tmp_path, text=STUDY))
    advice = mse.advise(plan, "fraction", write(tmp_path / "data.csv", "year,survey / 2019,80"))
    (tmp_path / "a-advice-2020-final.txt").write_text(f"{advice}\n")
    assert not keep_advice(advice, plan, Location.of(tmp_path / "a.zarr"))[1]


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    mse.tune(by_hand(folder, "0.0001", "0.01"), folder / "out", workers=0)
    return folder / "out"


@pytest.fixture
def out(solved, tmp_path):
    return Path(shutil.copytree(solved, tmp_path / "out"))


def test_a_tuning_names_its_study_and_its_candidates(out, tmp_path):
    files = contents(out)
    assert files.keys() == {"tuned.toml", "candidates.csv", "candidates.png"}
    assert list(tomllib.loads(files["tuned.toml"].decode())) == ["procedures"]
    about = records.split_footer(files["tuned.toml"], "")[1]
    assert about["candidates_sha256"] == records.checksum(files["candidates.csv"])
    assert (about["seed"], list(about["inputs"])) == (1, ["posterior.csv"])
    (out / "tuned.toml").write_bytes(files["tuned.toml"].replace(b"_version = 1", b"_version = 2"))
    with pytest.raises(mse.InputError, match=r"has format 2.*Upgrade"):
        mse.tune(by_hand(tmp_path), out, workers=0)


def test_an_interrupted_search_leaves_the_earlier_tuning_whole(out, tmp_path, monkeypatch):
    before = contents(out)

    def interrupt(target):
        if target.suffix == ".csv" and next(rounds) == 2:
            raise KeyboardInterrupt

    rounds = itertools.count()
    before_replacing(monkeypatch, interrupt)
    with pytest.raises(KeyboardInterrupt):
        mse.tune(by_hand(tmp_path, "at_least = 0.6", "at_least = 0.5"), out, workers=0)
    assert before.items() < contents(out).items()
    assert (out / "unfinished-candidates.csv").exists()


def test_no_solution_does_not_replace_a_solution(out, tmp_path):
    text = records.split_footer((out / "tuned.toml").read_bytes(), "")[0]
    (out / "tuned.toml").write_text(text)  # as the first release wrote it
    before = contents(out)
    mse.tune(by_hand(tmp_path, "[0, 2]", "[1, 2]"), out, workers=0)
    assert contents(out) == before
    assert "No value within" in (out / "not-solved" / "tuned.toml").read_text()


def test_candidates_that_are_open_in_excel_lose_nothing(out, tmp_path, monkeypatch, capsys):
    before = contents(out)
    hold_open(monkeypatch, out / "candidates.csv")
    study = by_hand(tmp_path, "at_least = 0.6", "at_least = 0.5")
    assert main(["tune", str(study), f"--out={out}", "--workers=0", "--no-prefect"]) == 0
    assert before.items() <= contents(out).items()
    assert (out / "unplaced" / "tuned.toml").read_text().startswith(capsys.readouterr().out)
    hold_open(monkeypatch, tmp_path / "first" / "candidates.csv")
    assert mse.tune(study, tmp_path / "first", workers=0).outcome == "solved"
    assert contents(tmp_path / "first" / "unplaced").keys() == before.keys()


def test_a_bound_that_the_rule_sets_is_not_to_be_widened(tmp_path):
    tuned = mse.tune(by_hand(tmp_path, "maximise", "minimise"), workers=0)
    assert headline(tuned).endswith("The rule accepts no value beyond them.")


OLD = {"key": b"1", "a": b"1", "gone": b"1", "mine": b"the user's"}
NEW = {"key": b"2", "a": b"2", "b": b"2"}


def publish(folder):
    def fill(draft):
        for name, data in NEW.items():
            (draft / name).write_bytes(data)

    records.publish(folder, "key", fill, ["a", "gone"])


@pytest.mark.parametrize("step", range(6))
@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ESTALE, "Stale handle")])
def test_a_record_is_replaced_whole_or_not_at_all(tmp_path, monkeypatch, step, error):
    (folder := tmp_path / "record").mkdir()
    for name, data in OLD.items():
        (folder / name).write_bytes(data)

    def fault(_):
        if next(steps) == step:
            shutil.copytree(folder, tmp_path / "as killed")
            raise error

    steps = itertools.count()
    before_replacing(monkeypatch, fault)
    if isinstance(error, OSError):
        publish(folder)
        assert contents(folder) == NEW | {"mine": OLD["mine"]}
    else:
        with pytest.raises(KeyboardInterrupt):
            publish(folder)
        assert contents(folder) == OLD
    killed = tmp_path / "as killed"
    assert contents(killed) == OLD or "key" not in contents(killed)
    records.restore(killed, "key")
    assert contents(killed) == OLD


def test_one_passing_error_does_not_lose_a_file(tmp_path, monkeypatch):
    def fault(_):
        if next(steps) == 0:
            raise OSError(errno.ESTALE, "Stale handle")

    steps = itertools.count()
    before_replacing(monkeypatch, fault)
    with replacing(tmp_path / "a.csv", [".csv"]) as draft:
        draft.write_bytes(b"1")
    assert contents(tmp_path) == {"a.csv": b"1"}
