"""Fishing that no procedure decides: a bycatch fleet's F, and the limits of the first years.

The stock is small enough to solve by hand. Shrimp trawls take only age 0, and hooks only the rest.
"""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import mse_pipeline as mse
from mse_pipeline.errors import InputError
from tests.mse_pipeline.loop.bare import loop_of, summed
from tests.studies import plain_study

M = 0.2
BYCATCH = 0.5
WEIGHT = np.array([10, 20, 30])
STUDY = """
seed = 1
draws = 1
years = 4

[model]
kind = "single_stock"
start_year = 2020

[model.options]
oldest_age = 2
fleets = ["hook", "net", "shrimp"]
assessed = true

[model.set]
numbers = [2, 1]
weight = [10, 20, 30]
maturity = 1
selectivity = { hook = [0, 1, 1], net = [0.5, 1, 1], shrimp = [1, 0, 0] }
fleet_share = [1, 0, 0]
bycatch_f = { shrimp = 0.5 }
mortality = 0.2
steepness = 0.8
unfished_recruits = 3
recruitment_sd = 0
survey_sd = 0
assessment_sd = 0

[procedures.it]
"""
NO_CATCH = 'rule = "no_catch"'
ADVICE = 'rule = "ices_advice"\nparameters = { target_f = 0.3 }'
BY_F = ("assessed = true", 'assessed = true\nfleet_share_of = "fishing_mortality"')


def study_of(folder, procedure, *edits):
    text = STUDY
    for old, new in edits:
        text = text.replace(old, new)
    return plain_study(folder, text=text + procedure)


def timetable(limits):
    return f'rule = "timetable"\nparameters.limits.2020 = {{ {limits} }}'


def caught(biomass, f, other=0):
    total = M + f + other
    return biomass * f / total * -np.expm1(-total)


def steady_state(f, bycatch):
    """The hooks' catch, and the spawning biomass."""

    def spawners_per_recruit(f, bycatch):
        survival = np.exp(-M - f)
        return np.exp(-M - bycatch) * (WEIGHT[1] + WEIGHT[2] * survival / (1 - survival))

    unfished = spawners_per_recruit(0, 0)
    fished = spawners_per_recruit(f, bycatch)
    recruits = 3 * (4 * 0.8 * fished - 0.2 * unfished) / (3 * fished)
    return caught(recruits * fished, f), recruits * fished


@pytest.mark.parametrize("edits", [(), (BY_F,)])
@pytest.mark.parametrize(
    "procedure",
    [
        NO_CATCH,
        timetable("tac = 12"),
        timetable("target_f = 0.3"),
        timetable('"tac[hook]" = 12, "tac[net]" = 3, "tac[shrimp]" = 5'),
    ],
)
def test_a_bycatch_fleet_keeps_its_f_whatever_the_limit(tmp_path, procedure, edits):
    run = loop_of(study_of(tmp_path, procedure, *edits))
    np.testing.assert_array_equal(run["fleet_fishing_mortality[shrimp]"], BYCATCH)
    by_nets = 0.5 * run["fleet_fishing_mortality[net]"]
    expected = caught(run["recruits"] * WEIGHT[0], BYCATCH, by_nets)
    np.testing.assert_allclose(run["catch[shrimp]"], expected, rtol=1e-6)
    directed = run["fleet_fishing_mortality[hook]"] + run["fleet_fishing_mortality[net]"]
    np.testing.assert_allclose(run["fishing_mortality"], directed, rtol=1e-6)
    assert not run["tac[shrimp]"].any()
    assert not run["shortfall[shrimp]"].any()
    np.testing.assert_allclose(summed(run, "tac"), run["catch[hook]"] + run["catch[net]"], 1e-6)


@pytest.mark.parametrize("edits", [(), (BY_F,)])
@pytest.mark.parametrize(
    "procedure",
    [
        timetable('"tac[hook]" = 12, "target_f[net]" = 0.4, "tac[shrimp]" = 0'),
        timetable('tac = 12, "target_f[net]" = 0.4'),
        timetable('"tac[hook]" = 12, target_f = 0.4'),
        'rule = "constant_catch"\nparameters.catch = 12\nother_limits."target_f[net]" = 0.4',
    ],
)
def test_one_fleet_has_a_tac_while_another_has_an_f(tmp_path, procedure, edits):
    shares = "fleet_share = [1, 0, 0]", "fleet_share = [0.6, 0.4, 0]"
    run = loop_of(study_of(tmp_path, procedure, shares, *edits))
    by_hand = brentq(lambda f: caught(70, f, 0.4) - 12, 0, 3)
    assert run["fleet_fishing_mortality[hook]"][0] == pytest.approx(by_hand, rel=1e-6)
    np.testing.assert_allclose(run["catch[hook]"], 12, rtol=1e-6)
    np.testing.assert_allclose(run["fleet_fishing_mortality[net]"], 0.4, rtol=1e-6)
    np.testing.assert_array_equal(run["fleet_fishing_mortality[shrimp]"], BYCATCH)


def test_a_fleets_own_target_takes_the_place_of_its_bycatch_f(tmp_path):
    ages = "assessed = true", "assessed = true\nmean_f_ages = [1, 2]"
    run = loop_of(study_of(tmp_path, timetable('tac = 12, "target_f[shrimp]" = 0.125'), ages))
    np.testing.assert_array_equal(run["fleet_fishing_mortality[shrimp]"], 0.125)
    np.testing.assert_allclose(summed(run, "tac"), 12)


def test_reference_points_allow_for_bycatch(tmp_path):
    plan = mse.load_study(study_of(tmp_path, NO_CATCH))
    points = plan.scenarios[0].draw(range(1), 1).by_name
    best = minimize_scalar(lambda f: -steady_state(f, BYCATCH)[0], bounds=(0, 3))
    assert points["f_msy"] == pytest.approx(best.x, rel=1e-3)
    assert points["msy"] == pytest.approx(-best.fun)
    assert points["unfished_spawning_biomass"] == pytest.approx(steady_state(0, 0)[1])


def test_the_long_run_allows_for_bycatch(tmp_path):
    by_f = mse.equilibrium(study_of(tmp_path, NO_CATCH), 1, max_f=0.5, draws=1, years=100).by_f
    catch, spawners = steady_state(by_f["f"], BYCATCH)
    np.testing.assert_allclose(by_f["catch_p50"], catch, rtol=1e-3)
    np.testing.assert_allclose(by_f["ssb_p50"], spawners, rtol=1e-3)


@pytest.mark.parametrize("edits", [(), (BY_F,)])
def test_advice_reaches_its_f_beside_bycatch(tmp_path, edits):
    flat = "steepness = 0.8", "steepness = 1"
    run = loop_of(study_of(tmp_path, ADVICE, flat, *edits), years=15)
    assert run["fishing_mortality"][-1] == pytest.approx(0.3, rel=1e-3)


@pytest.mark.parametrize("procedure", [NO_CATCH, ADVICE, f"{ADVICE}\ninterval = 3"])
def test_limits_can_be_known_for_several_years(tmp_path, procedure):
    known = """
    [known]
    2020 = { tac = 9 }
    2021 = { tac = { hook = 7, shrimp = 0 }, target_f = { net = 0.25 } }
    2022 = { target_f = 0.125 }
    """
    run = loop_of(study_of(tmp_path, procedure + known))
    np.testing.assert_allclose(run["catch[hook]"][:2, 0], [9, 7], rtol=1e-6)
    np.testing.assert_allclose(run["fleet_fishing_mortality[net]"][:3, 0], [0, 0.25, 0], 1e-6)
    assert run["fishing_mortality"][2] == pytest.approx(0.125)
    assert run["fishing_mortality"][3] != pytest.approx(0.125)


@pytest.mark.parametrize(
    ("procedure", "edits", "message"),
    [
        (
            NO_CATCH,
            [("[1, 0, 0]\nby", "[0.5, 0, 0.5]\nby")],
            "must be 0 for a fleet with a bycatch",
        ),
        (f"{NO_CATCH}\n[known.2021]\ntac = 1", [], "each year from 2020, and 2020 lacks tac"),
        (f"{NO_CATCH}\n[known.2020]\ntac = 1\ntarget_f = 1", [], "gives both tac and target_f"),
        (f"{NO_CATCH}\n[known.2020]\ntac.hook = 1\ntarget_f.net = 1", [], r"\[shrimp\] is missing"),
        (timetable('"tac[hook]" = 1, "target_f[hook]" = 1'), [], "sets both"),
        (timetable('"tac[hook]" = 1, "target_f[net]" = 1'), [], r"does not set tac\[shrimp\]"),
        (
            timetable('"tac[hook]" = 1, target_f = 1') + "\nmax_change.tac = 0.1",
            [],
            "max_change cannot bound tac",
        ),
    ],
)
def test_what_is_refused(tmp_path, procedure, edits, message):
    with pytest.raises(InputError, match=message):
        mse.load_study(study_of(tmp_path, procedure, *edits))
