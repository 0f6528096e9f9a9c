"""A value that is undefined counts neither as good nor as real."""

import numpy as np
import pandas as pd
import pytest

import mse_pipeline as mse
from management_procedures import Rule
from tests.mse_pipeline.analysis.decision.toy import CATCH, SPAWNERS, constant, toy
from tests.mse_pipeline.statistics.test_statistics import dataset, statistic
from tests.studies import HEAD, NO_CATCH, OMP, assert_same_bits, run, small_study

VARIABILITY = {"kind": "variability", "variable": "catch"}
RECOVERY = {"kind": "years_to_recovery", "variable": "spawning_biomass", "threshold": 500}


def said(answer):
    return " ".join(str(answer).split())


def value(paths, kind, **keys):
    return statistic(dataset([[paths]]), kind, **keys)["s"].values[0, 0]


@pytest.mark.parametrize(
    ("keys", "expected"), [({}, 3 / 2), ({"method": "annual"}, (1 / 2 + 1) / 2), ({"below": 1}, 0)]
)
def test_closed_replicates_and_closed_years_have_no_variability(keys, expected):
    assert np.isnan(value([[0, 0, 0, 0]] * 2, "variability", **keys))
    assert value([[0, 0, 0, 0], [1, 2, 0, 0]], "variability", **keys) == pytest.approx(expected)


@pytest.mark.parametrize("years", [4, 40])
def test_a_time_to_recovery_does_not_depend_on_the_length_of_the_run(years):
    def recovery(waits, across_draws):
        paths = [np.arange(years) >= wait for wait in waits]
        return value(paths, "years_to_recovery", threshold=1, across_draws=across_draws)

    assert recovery([0, 1, 3], "mean") == pytest.approx(4 / 3)
    assert np.isnan(recovery([0, 1, 99], "mean"))
    assert recovery([0, 1, 99], "median") == 1
    assert np.isnan(recovery([0, 1, 99, 99], "median"))


def test_a_scenario_that_never_recovers_is_not_left_out_of_the_pool():
    pooled = statistic(dataset([[[[0, 1]]], [[[0, 0]]]]), "years_to_recovery", threshold=1)["s"]
    np.testing.assert_equal(pooled.values[:, 0], [1, np.nan, np.nan])


def test_an_undefined_value_meets_no_limit_and_wins_nothing():
    study = toy(procedures=constant(0, 2))
    study["statistics"] = {"catch": CATCH, "change": VARIABILITY, "recovery": RECOVERY}
    study["tuning"] = {"maximise": "catch", "limits": {"change": {"at_most": 0.5}}}
    assert mse.verdict(mse.run_study(study)).meeting == ["c2"]

    study["tuning"] = {"minimise": "recovery", "limits": {"catch": {"at_most": 3}}}
    verdict = mse.verdict(mse.run_study(study))
    assert verdict.best is None
    assert "recovery is undefined" in said(verdict)
    study["tuning"] |= {"procedure": "c2", "parameters": {"catch": [0, 5]}}
    tuned = mse.tune(study)
    assert tuned.outcome == "infeasible"
    assert "recovery is undefined" in tuned.verdict


def test_a_tuning_for_steady_catches_does_not_close_the_fishery():
    tuning = {"procedure": "share", "parameters": {"fraction": [0, 0.5]}, "minimise": "change"}
    tuning["limits"] = {"spawners": {"at_least": 1}}
    share = {"rule": "fixed_fraction", "parameters": {"survey": "survey", "fraction": 0.1}}
    study = toy(procedures={"share": share}, tuning=tuning, years=4)
    study["statistics"] = {"change": VARIABILITY, "spawners": SPAWNERS}
    assert mse.tune(study).parameters["fraction"] > 0


def test_a_risk_of_a_flag_is_refused():
    risk = {"kind": "mean_below", "variable": "low_biomass", "threshold": 0.5}
    with pytest.raises(mse.InputError, match="is a flag"):
        mse.load_study(toy(statistics={"risk": risk}))


class Crashes(Rule):
    def initial(self, observed):
        if observed.year > 2020 and (observed.last("survey") < 20).any():
            raise ValueError("too few")
        return {"tac": 1.0}


def test_nothing_is_said_to_have_no_effect_where_a_procedure_crashed(tmp_path):
    scenarios = {"base": {}, "poor": {"scale": {"numbers": 0.01, "unfished_recruits": 0.01}}}
    study = toy(procedures={"mine": {"rule": Crashes}}, scenarios=scenarios)
    with pytest.raises(mse.RunError, match="too few"):
        mse.run_study(study, tmp_path / "store")
    assert "not known for poor, where it lacks a value" in said(mse.sensitivity(tmp_path / "store"))
    (line,) = mse.chart(tmp_path / "store", "effects")["datasets"]["effects"]
    assert line["text"].startswith("Not known for poor")


NOMINAL = f"""{HEAD}
[scenarios.base]
[scenarios.one]
options = {{ sardine_stocks = 1 }}
{NO_CATCH}{OMP}
[statistics]
west = {{ kind = "mean_below", variable = "sardine_biomass[west]", threshold = 150 }}
whole = {{ kind = "level", variable = "sardine_biomass[west] + sardine_biomass[south]" }}
moved = {{ kind = "level", variable = "sardine_movement" }}

[tuning]
maximise = "whole"
limits = {{ west = {{ at_most = 0.99 }} }}
required_in = "all"
"""


def test_a_part_that_a_scenario_does_not_model_is_left_out(tmp_path):
    study = small_study(tmp_path, NOMINAL)
    store = run(study)
    statistics = mse.open_statistics(store)
    for name in ("west", "west_se", "moved"):
        base, one, pooled = statistics[name].values
        assert np.isnan(one).all()
        assert pooled.tolist() == base.tolist()
    assert statistics["whole"].notnull().all()
    assert_same_bits(mse.compute_statistics(mse.open_results(store), study), statistics)

    verdict = mse.verdict(store)
    assert verdict.best
    assert verdict.passes["one"].isna().all()
    assert "in each of the 2 scenarios" not in said(verdict)

    def charted(name, table, **choices):
        return pd.DataFrame(mse.chart(store, name, **choices)["datasets"][table])

    assert charted("fan", "fans", scenario="one", series="sardine_biomass[west]").empty
    assert charted("annual_risk", "risks", scenario="one").empty
    pooled, base = (charted("annual_risk", "risks", scenario=name) for name in ("weighted", "base"))
    assert pooled["risk"].tolist() == base["risk"].tolist()
    assert not charted("scenarios", "statistics", statistic="west")["past"].any()
    mse.write_report(store, tmp_path / "report.html")


def test_a_limit_that_no_scenario_can_judge_is_refused(tmp_path):
    study = small_study(tmp_path, NOMINAL, required_in='"one"')
    with pytest.raises(mse.InputError, match="west is undefined in every scenario in which"):
        mse.load_study(study)
