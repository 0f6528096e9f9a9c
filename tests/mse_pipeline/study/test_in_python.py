"""Studies as dicts, with tables and rules that are Python objects, and results with no store."""

import gc
import json
import tempfile
import tomllib
from pathlib import Path

import distributed
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mse_pipeline as mse
from management_procedures import Rule
from management_procedures.rules.joint_omp import JointOmp
from mse_pipeline.study import rule_hashes
from tests.flows.processes import dask_cluster
from tests.studies import EXAMPLES, PLAIN, SMALL, assert_same_bits

CELL = """
import numpy as np
from management_procedures import Rule

FLOOR = 20.0

def smoothed(survey):
    return np.sqrt(survey)

class Idea(Rule):
    share: float = 1.0

    def initial(self, observed):
        return {"anchovy_tac": FLOOR + self.share * smoothed(observed.last("anchovy_survey"))}
"""


def cell(text=CELL):
    """What a notebook's cell leaves behind."""
    exec(text, names := {"__name__": "__main__"})
    return names


def small(**procedures):
    study = tomllib.loads(SMALL)
    study["model"]["posterior"] = EXAMPLES / "sardine-anchovy" / "posterior.csv"
    more = {k: {"rule": rule, "other_limits": {"rest": 0}} for k, rule in procedures.items()}
    if procedures:
        study["keep"] = ["anchovy_tac", "anchovy_survey"]
    return study | {"procedures": study["procedures"] | more}


def test_a_dict_gives_the_bits_of_a_file_on_disk(small_store, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = small() | {"draws": np.int64(12), "cluster": None}
    study["model"]["posterior"] = pd.read_csv(study["model"]["posterior"], comment="#")
    study["procedures"]["omp"] = {"rule": JointOmp, "grid": {"beta": np.array([0.05, 0.2])}}
    found = mse.run_study(study)
    xr.testing.assert_equal(found, mse.open_statistics(small_store))
    assert_same_bits(mse.open_results(found), mse.open_results(small_store))
    assert not list(tmp_path.iterdir())
    assert "Small" in mse.write_report(found, "report.html").read_text()


def test_results_with_no_store_are_deleted_when_nothing_refers_to_them(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    results = mse.open_results(mse.run_study(tomllib.loads(PLAIN)))
    gc.collect()
    assert list(tmp_path.iterdir())
    assert results["biomass"].values.all()
    del results
    gc.collect()
    assert not list(tmp_path.iterdir())


def test_tables_give_what_their_files_give(tmp_path):
    draws = xr.Dataset(
        {
            "steepness": (("chain", "draw"), np.linspace(0.5, 0.9, 6).reshape(2, 3)),
            "numbers": (("age", "chain", "draw"), np.arange(1, 13).reshape(2, 2, 3) / 7),
        },
        {"age": [1, 2]},
    )
    frame = pd.DataFrame(
        {"chain": [0, 0, 0, 1, 1, 1], "steepness": draws["steepness"].values.ravel()}
        | {f"numbers[{age}]": draws["numbers"].sel(age=age).values.ravel() for age in (1, 2)}
    )
    by_year = pd.DataFrame(
        {"mortality": [0.3, None, 0.6]}, pd.Index([2020, 2021, 2022], name="year")
    )
    frame.to_csv(tmp_path / "draws.csv", index=False)
    by_year.to_csv(tmp_path / "years.csv")

    def results(posterior, table):
        study = tomllib.loads(PLAIN) | {"draws": 6}
        del study["model"]["set"]["numbers"], study["model"]["set"]["steepness"]
        study["model"] |= {"posterior": posterior, "by_year": table}
        return mse.open_results(mse.run_study(study))

    expected = results(tmp_path / "draws.csv", tmp_path / "years.csv")
    assert_same_bits(results(frame, by_year), expected)
    assert_same_bits(results(draws, by_year.to_xarray()), expected)
    with pytest.raises(mse.InputError, match=r"<table model.posterior>: row 2, column steepness"):
        results(frame.assign(steepness=[0.5, np.nan, 0.5, 0.5, 0.5, 0.5]), by_year)
    with pytest.raises(mse.InputError, match="summar"):
        results(frame.describe(), by_year)


@pytest.fixture(scope="module")
def idea():
    return small(idea=cell()["Idea"](share=2))


def test_a_rule_from_a_cell_does_what_it_says(idea):
    results = mse.open_results(mse.run_study(idea)).sel(procedure="idea")
    survey, tac = results["anchovy_survey"].values, results["anchovy_tac"].values
    assert tac[..., 1:] == pytest.approx(20 + 2 * np.sqrt(survey[..., :-1]))


@pytest.mark.slow
def test_it_has_the_same_bits_in_threads_in_processes_and_on_a_scheduler(idea, tmp_path):
    expected = mse.open_results(mse.run_study(idea, workers=0))
    local = {
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": None,
        "set_as_default": False,
    }
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=2, **local) as client:
        found = [mse.run_study(idea, client=client, block_size=3)]
        assert client.submit(abs, -1).result() == 1
    found.append(mse.run_study(idea, workers=1))
    with dask_cluster(tmp_path) as (address, _):
        found.append(mse.run_study(idea, tmp_path / "store", scheduler=address))
    for each in found:
        assert_same_bits(mse.open_results(each), expected)


@pytest.mark.parametrize(
    ("old", "new"), [("np.sqrt", "np.log"), ("= 1.0", "= 1.5"), ("+ self", "- self")]
)
def test_a_cell_whose_text_python_lacks_is_known_by_its_code(old, new):
    def hashes(text):
        return rule_hashes(mse.load_study(small(idea=cell(text)["Idea"])))

    assert hashes(CELL) == hashes(CELL) != hashes(CELL.replace(old, new))


def test_a_study_runs_with_the_values_that_its_rule_has_now():
    names = cell()
    plan = mse.load_study(small(idea=names["Idea"](share=0)))
    names["FLOOR"] = 5.0
    results = mse.open_results(mse.run_study(plan, workers=0))
    assert (results["anchovy_tac"].sel(procedure="idea") == 5).all()


def test_a_store_and_its_report_hold_a_rules_text_and_none_of_its_values(tmp_path):
    config = {"rate": 12.5, "password": "hunter2", "scale": lambda rate: 2 * rate}

    class Enclosed(Rule):
        def initial(self, observed):
            return {"anchovy_tac": config["scale"](config["rate"])}

    mse.run_study(small(mine=Enclosed), tmp_path / "store", workers=0)
    report = mse.write_report(tmp_path / "store", tmp_path / "report.html")
    results = mse.open_results(tmp_path / "store")
    assert (results["anchovy_tac"].sel(procedure="mine") == 25).all()
    (text,) = json.loads(results.attrs["rule_sources"]).values()
    assert text.startswith("class Enclosed(Rule):\n    def initial")
    assert text.endswith("\n\nlambda rate: 2 * rate")
    assert "class Enclosed" in report.read_text()
    for file in filter(Path.is_file, tmp_path.rglob("*")):
        assert b"hunter2" not in file.read_bytes()


def test_tuning_and_advice_take_them_too():
    study = small(idea=(rule := cell()["Idea"]))
    data = pd.DataFrame({"year": [2015], "anchovy_survey": [1600.0]})
    assert mse.advise(study, rule, data).limits.loc["anchovy_tac", "value"] == 60
    study["statistics"]["tac"] = {"kind": "level", "variable": "anchovy_tac", "to_year": 2016}
    study["known"] = {2015: {"anchovy_survey": 1600}}
    goal = {"maximise": "tac", "limits": {"tac": {"at_most": 100}}}
    tuned = mse.tune(
        study | {"tuning": goal | {"procedure": "idea", "parameters": {"share": (0, 5)}}}
    )
    assert tuned.parameters["share"] == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"procedures": {"a": {"rule": lambda observed: 1}}}, "procedures.a.rule: .*subclass of"),
        ({"procedures": {"a": Rule}}, "Rule must define initial"),
        ({"procedures": {"a": cell()["Idea"], "b": cell()["Idea"]}}, "two classes are called Idea"),
        ({"seeed": 1}, "study: unknown key 'seeed'"),
        ({"draws": {1, 2}}, "draws: found {1, 2}"),
    ],
)
def test_a_bad_dict_is_refused_with_its_place(change, message):
    with pytest.raises(mse.InputError, match=message):
        mse.load_study(small() | change)


def test_what_is_no_study_or_store_is_refused():
    with pytest.raises(mse.InputError, match="found DataFrame, where a study"):
        mse.run_study(pd.DataFrame())
    with pytest.raises(mse.InputError, match="found Dataset, where a store"):
        mse.open_results(xr.Dataset())
