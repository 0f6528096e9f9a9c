"""Managers learn the level of recruitment, keep their estimates, and never see the true stock."""

import numpy as np
import pandas as pd
import pytest

import mse_pipeline as mse
from tests.mse_pipeline.loop.bare import loop_of, summed

WEIGHT = np.array([20, 40, 60])
M = 0.4


def stock(values=(), options=(), rule=(), **tables):
    """Three ages that are all fished alike, with steady recruits and a perfect assessment."""
    given = {
        "numbers": [3, 1],
        "weight": WEIGHT.tolist(),
        "maturity": 1,
        "selectivity": 1,
        "mortality": M,
        "constant_recruits": 1,
        "recruitment_sd": 0,
        "survey_sd": 0,
        "assessment_sd": 0,
    }
    chosen = {"first_age": 1, "oldest_age": 3, "recruitment": "constant", "assessed": True}
    model = {
        "kind": "single_stock",
        "start_year": 2020,
        "options": chosen | dict(options),
        "set": given | dict(values),
    }
    procedure = {"rule": "ices_advice", "parameters": {"target_f": 0.3} | dict(rule)}
    study = {"seed": 1, "draws": 1, "years": 3, "model": model, "scenarios": {"base": {}}}
    return study | {"procedures": {"p": procedure}} | tables


def catch_at_target(numbers):
    return float(np.dot(numbers, WEIGHT)) * 0.3 / (0.3 + M) * -np.expm1(-0.3 - M)


def advice_of(study, youngest):
    """With no catch in the years of the table, so that the forecast is plain survival."""
    rows = {"year": range(2021 - len(youngest), 2021), "tac": 0, "estimated_numbers[1]": youngest}
    data = pd.DataFrame(rows | {"estimated_numbers[2]": 3, "estimated_numbers[3]": 1})
    return mse.advise(study, "p", data, trust_units=True).limits.loc["tac"]


def expected_advice(recruits, youngest):
    return catch_at_target([recruits, youngest * np.exp(-M), 4 * np.exp(-M)])


@pytest.mark.parametrize("seed", range(12))
def test_with_no_noise_the_rule_settles_at_its_target(seed):
    random = np.random.default_rng(seed)
    fleets = [f"f{k}" for k in range(1 + seed % 4)]
    seasons = int(random.integers(1, 3))
    groups = ["a", "b"][: random.integers(1, 3)]
    options = {
        "oldest_age": 5,
        "fleets": fleets,
        "seasons": seasons,
        "groups": groups,
        "fleet_share_of": "fishing_mortality" if seed % 3 == 2 else "limit",
    }
    if random.random() < 0.5:
        options["mean_f_ages"] = [2, 4]
    size = len(fleets) * seasons * len(groups) * 5
    values = {
        "numbers": 0.5,
        "weight": 50,
        "catch_weight": random.uniform(20, 80, size).tolist(),
        "selectivity": (0.02 + 0.98 * random.random(size) ** 3).tolist(),
        "mortality": M / seasons,
        "fleet_share": random.dirichlet([4] * len(fleets)).tolist(),
        "max_f": 10,
    }
    if len(groups) > 1:
        values["recruit_share"] = [0.4, 0.6]
    target = float(np.exp(random.uniform(np.log(0.02), np.log(0.7))))
    study = stock(values, options, {"target_f": target}, years=30)
    level = float(np.exp(random.uniform(np.log(0.1), np.log(5))))
    study["scenarios"]["base"] = {"scale": {"recruitment_multiplier": level}, "from_year": 2020}
    study["procedures"]["p"]["lag"] = int(random.integers(0, 4))
    f = loop_of(study, ["fishing_mortality"])["fishing_mortality"]
    np.testing.assert_allclose(f[-5:], target, rtol=1e-4)


def test_a_catch_that_is_known_by_fleet_is_forecast_by_fleet():
    values = {"selectivity": [[1, 0.2, 0.1], [0.1, 0.5, 1]], "fleet_share": [0.5, 0.5]}
    study = stock(values, {"fleets": ["a", "b"]}, known={2020: {"tac": {"a": 25, "b": 1}}})
    f = loop_of(study, ["fishing_mortality"])["fishing_mortality"]
    np.testing.assert_allclose(f[1:], 0.3, rtol=1e-5)


@pytest.mark.parametrize(
    ("rule", "past", "youngest", "recruits"),
    [
        ({}, [], [0.5], 0.5**0.1),
        ({}, [9, 9, 9, *[2] * 9], [0.5], 2**0.9 * 0.5**0.1),
        ({}, [2, 8], [4, 0.5], 4 ** (1 / 3)),  # the table's 2019 takes the place of the history's
        ({}, [2], [7, 7, *[0.5] * 10], 0.5),
        ({"recruits": 3}, [2] * 10, [0.5], 3**0.9 * 0.5**0.1),
        ({"recruits": 3, "hold_recruits": True}, [2] * 10, [0.5], 3),
    ],
)
def test_recruits_are_the_mean_of_the_last_ten_estimates(rule, past, youngest, recruits):
    study = stock(rule=rule)
    if past:
        years = range(2020 - len(past), 2020)
        study["model"]["history"] = pd.DataFrame({"year": years, "recruits": past})
    advice = advice_of(study, youngest)
    assert advice["value"] == pytest.approx(expected_advice(recruits, 0.5))
    assert "replaces" not in advice["decided_by"]


def test_advice_names_an_estimate_that_it_is_asked_to_replace():
    advice = advice_of(stock(rule={"recruits": 3, "replace_youngest": True}), [0.5])
    assert advice["value"] == pytest.approx(expected_advice(3, 3))
    assert "3 billion, which replaces the estimate of 0.5 for 2020" in advice["decided_by"]


def test_only_given_recruits_can_be_held():
    with pytest.raises(mse.InputError, match="hold_recruits needs a value for `recruits`"):
        mse.load_study(stock(rule={"hold_recruits": True}))


@pytest.mark.parametrize(("first", "youngest"), [({}, 2), ({"initial_recruits": 0.2}, 0.2)])
def test_the_first_tac_is_that_of_the_assessment_in_hand(first, youngest):
    study = stock({"assessment_sd": 0.3, "recruitment_sd": 0.8} | first, draws=5)
    del study["model"]["set"]["numbers"]
    study["model"] |= {
        "posterior": pd.DataFrame({"numbers[2]": [1, 2, 3, 4, 9], "numbers[3]": 1}),
        "history": pd.DataFrame({"year": [2018, 2019], "recruits": [1, 4]}),
    }
    study["scenarios"]["base"] = {"scale": {"numbers": 0.5}}
    expected = catch_at_target([youngest, 3, 1])
    np.testing.assert_allclose(summed(loop_of(study), "tac")[0], expected, rtol=1e-6)
    study["procedures"]["p"] = {
        "rule": "fixed_fraction",
        "parameters": {"survey": "estimated_spawning_biomass", "fraction": 0.1},
        "lag": 1,
    }
    spawners = 20 * first.get("initial_recruits", 0) + 40 * 3 + 60
    np.testing.assert_allclose(summed(loop_of(study), "tac")[:2], 0.1 * spawners, rtol=1e-6)


def test_an_interval_starts_after_every_year_that_is_known():
    study = stock(known={2020: {"tac": 15}, 2021: {"tac": 25}}, years=4)
    study["procedures"]["p"]["interval"] = 2
    run = loop_of(study)
    assert run["fishing_mortality"][2, 0] == pytest.approx(0.3)
    assert run["tac[all]"][3, 0] == run["tac[all]"][2, 0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "statistic", "right", "within"),
    [
        ("frozen-recruits", "final_f", [0.3], 1e-4),
        ("missed-assessment", "f_2022", [0.3, 0.3], 1e-4),
        ("first-tac-sees-truth", "tac_p5", [696, 696], 0.02),
        ("first-tac-sees-truth", "tac_p95", [696, 696], 0.02),
        ("interval-holds-known-catch", "risk_2018", [0.352, 0.352], 0.05),
    ],
)
def test_real_cases(public_data, case, statistic, right, within):
    statistics = mse.run_study(public_data.parent / "cases" / case / "study.toml", workers=0)
    by_scenario = statistics[statistic].drop_sel(scenario="weighted", errors="ignore")
    assert by_scenario.values.ravel() == pytest.approx(right, rel=within)


@pytest.mark.slow
def test_a_failed_year_class_of_sandeel_cuts_the_advice(public_data):
    case = public_data.parent / "cases" / "advice-ignores-recruits"
    advice = mse.advise(case / "study.toml", "ices_rule", case / "failed.csv")
    assert advice.limits["value"]["tac"] == pytest.approx(42.995, rel=1e-3)
