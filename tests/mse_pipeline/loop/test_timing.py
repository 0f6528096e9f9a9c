"""Procedures that decide every few years, or on older data; and points that can be tuned."""

import tomllib

import numpy as np
import pandas as pd
import pytest

import mse_pipeline as mse
from management_procedures import Rule
from tests.mse_pipeline.analysis.decision.toy import CATCH, toy
from tests.mse_pipeline.loop.bare import loop_of, summed

TENTH = {"rule": "fixed_fraction", "parameters": {"survey": "survey", "fraction": 0.1}}
NOISY = {"recruitment_sd": 0.5, "survey_sd": 0.3}


def test_each_limit_follows_the_survey_that_its_timing_allows():
    grid = {"interval": [1, 3], "lag": [0, 2]}
    known = {2018: {"survey": 80}, 2019: {"survey": 90}}
    study = toy(values=NOISY, procedures={"p": TENTH | {"grid": grid}}, years=8, known=known)
    results = mse.open_results(mse.run_study(study)).isel(scenario=0, draw=1)
    assert results["lag"].values.tolist() == [0, 2, 0, 2]
    for k, (interval, lag) in enumerate([(1, 0), (1, 2), (3, 0), (3, 2)]):
        own = results.isel(procedure=k)
        surveys = dict(zip(range(2017, 2028), [80, 80, 90, *own["survey"].values], strict=True))
        expected = [0.1 * surveys[2019 + year - year % interval - lag] for year in range(8)]
        assert own["tac"].values.ravel() == pytest.approx(expected)


@pytest.mark.parametrize(
    "name", ["sardine-anchovy", "sardine-anchovy-2025", "sardine-scoping", "sardine-projection"]
)
def test_any_model_takes_them(tmp_path, name):
    study = mse.copy_example(name, tmp_path)
    study.write_text(study.read_text().replace("\nrule = ", "\ninterval = 2\nlag = 1\nrule = "))
    tac = summed(loop_of(study, draws=3, years=8), "sardine_tac")
    assert tac[2:].any()
    first = mse.load_study(study, draws=3).known.years_decided
    np.testing.assert_allclose(tac[first:-1:2], tac[first + 1 :: 2], rtol=1e-6)


def test_an_interval_starts_in_the_first_year_that_is_not_decided():
    known = {2020: {"tac": 15}}
    study = toy(values=NOISY, procedures={"p": TENTH | {"interval": 2}}, years=5, known=known)
    store = mse.run_study(study)
    results = mse.open_results(store).isel(scenario=0, procedure=0, draw=0)
    second, fourth = 0.1 * results["survey"].values[[0, 2]]
    assert results["tac"].values.ravel() == pytest.approx([15, second, second, fourth, fourth])
    data = pd.DataFrame({"year": [2020, 2021], "survey": [70, 80], "tac": [15, 6]})
    for year, tac in ((2021, 7), (2022, 6)):
        advice = mse.advise(study, "p", data, year=year, store=store)
        assert advice.limits["value"]["tac"] == pytest.approx(tac)
    with pytest.raises(mse.InputError, match=r"every 2 years from 2021, but .* from 2020"):
        mse.advise(study | {"known": {}}, "p", data, store=store)


def test_a_lag_does_not_delay_the_managers_own_limits():
    class Adds(Rule):
        def initial(self, observed):
            return {"tac": observed.last("tac", at_start=0) + 1}

    results = mse.open_results(
        mse.run_study(toy(procedures={"p": {"rule": Adds, "lag": 2}}, years=4))
    )
    assert results["tac"].values[0, 0, 0].ravel().tolist() == [1, 2, 3, 4]


def test_a_rules_own_parameter_of_that_name_is_still_its_own():
    class Own(Rule):
        lag: int = 0

        def initial(self, observed):
            return {"tac": float(self.lag)}

    study = toy(procedures={"p": {"rule": Own, "grid": {"lag": [3]}}})
    assert (mse.open_results(mse.run_study(study))["tac"] == 3).all()


def test_a_forecast_bridges_the_years_of_its_lag():
    """With no noise and known recruits, older data lose nothing."""
    rule = {
        "rule": "ices_advice",
        "parameters": {"target_f": 0.3, "recruits": 3},
        "grid": {"lag": [0, 2]},
    }
    study = toy(values={"assessment_sd": 0, "steepness": 1}, procedures={"p": rule}, years=7)
    study["model"]["options"]["assessed"] = True
    f = mse.open_results(mse.run_study(study))["fishing_mortality"]
    np.testing.assert_allclose(f, 0.3, rtol=1e-4)


@pytest.mark.parametrize(
    ("year", "tac", "why"), [(2022, 7, "data up to 2020"), (2023, 5, "last year's")]
)
def test_advice_keeps_to_them(year, tac, why):
    data = pd.DataFrame({"year": [2020, 2021, 2022], "survey": [70, 80, 90], "tac": [6, 6, 5]})
    study = toy(values=NOISY, procedures={"p": TENTH | {"interval": 2, "lag": 1}})
    limit = mse.advise(study, "p", data, year=year).limits.loc["tac"]
    assert limit["value"] == pytest.approx(tac)
    assert why in limit["decided_by"]
    with pytest.raises(mse.InputError, match="survey for 2020 is not on record"):
        mse.advise(study, "p", data[1:], year=2022)


def test_a_lag_is_pointed_out_when_the_year_is_left_to_the_table():
    data = pd.DataFrame({"year": [2020, 2021], "survey": [70, 80]})
    study = toy(values=NOISY, procedures={"p": TENTH | {"lag": 1}})
    assert "ask for --year 2023" in mse.advise(study, "p", data).notes[0]
    assert mse.advise(study, "p", data, year=2023).limits["value"]["tac"] == pytest.approx(8)


def test_a_late_recruit_survey_revises_the_next_years_limits(tmp_path):
    """With a lag of a year, the data that gave the limits of 2016 give those of 2017."""
    study = mse.copy_example("sardine-anchovy", tmp_path)
    study.write_text(study.read_text() + '[procedures.late]\nrule = "joint_omp"\nlag = 1\n')
    data = pd.read_csv(tmp_path / "advice-2016.csv")
    data.loc[1, ["sardine_tac", "anchovy_tac"]] = data.loc[0, ["sardine_tac", "anchovy_tac"]]
    advice = mse.advise(mse.load_study(study, draws=50), "late", data, year=2017)
    assert advice.stage == "final"
    assert advice.limits["value"]["anchovy_tac"] == pytest.approx(354.326, abs=0.01)


@pytest.mark.parametrize(
    ("sets", "given", "held"),
    [
        ({"tac[a]": 1, "tac[b]": 2}, {"tac[a]": 3, "tac[b]": 4}, {"tac[a]": 3, "tac[b]": 4}),
        ({"tac[a]": 1, "tac[b]": 2}, {"tac": 7}, {"tac": 7}),
        ({"tac": 3}, {"tac[a]": 3, "tac[b]": 4}, {"tac": 7}),
        ({"target_f": 0.2}, {"tac": 7}, {"target_f": 0.2}),
    ],
)
def test_between_decisions_a_limit_holds_in_the_form_that_was_tested(sets, given, held):
    rule = {"rule": "timetable", "parameters": {"limits": {2020: sets}}, "interval": 2}
    study = toy(procedures={"p": rule}, values={"fleet_share": [0.5, 0.5]})
    study["model"]["options"]["fleets"] = ["a", "b"]
    data = pd.DataFrame([{"year": 2020, "survey": 80} | given])
    assert mse.advise(study, "p", data).limits["value"].to_dict() == held


def test_a_point_of_a_rule_can_be_tuned():
    """At a survey of 75 the rate is 0.75 of the second point's, so a catch of 9 needs 0.16."""
    rule = {
        "rule": "piecewise_rate",
        "parameters": {"survey": "survey", "points": [[0, 0], [100, 0.1]]},
    }
    tuning = {"procedure": "p", "parameters": {"points[2,rate]": [0, 0.5]}, "maximise": "catch"}
    study = toy(procedures={"p": rule}, statistics={"catch": CATCH}, known={2019: {"survey": 75}})
    tuned = mse.tune(study | {"tuning": tuning | {"limits": {"catch": {"at_most": 9}}}})
    rate = tuned.parameters["points[2,rate]"]
    assert rate == pytest.approx(0.16, abs=0.001)
    pasted = tomllib.loads(tuned.verdict)["procedures"]["p_tuned"]
    assert pasted["parameters"] == {"survey": "survey", "points": [[0, 0], [100, rate]]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"interval": 0}, "p.interval: found 0"),
        ({"grid": {"lag": [0.5]}}, "p.grid.lag: found 0.5"),
        ({"lag": 1, "grid": {"lag": [2]}}, "lag is both a key of its own and in `grid`"),
        ({"grid": {"points[1,rate]": [1]}}, r"points\[1,rate\] is not in `parameters`"),
    ],
)
def test_bad_timing_is_refused(keys, message):
    with pytest.raises(mse.InputError, match=message):
        mse.load_study(toy(procedures={"p": TENTH | keys}))
