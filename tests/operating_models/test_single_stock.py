from typing import get_args

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import mse_pipeline as mse
from operating_models.biology.recruitment import Form
from operating_models.single_stock import SingleStock
from tests.operating_models.harness import (
    RecordedNoise,
    Trial,
    every_curve,
    example_parameters,
    for_model,
    of_draw,
    step_through,
)
from tests.reference import single_stock as reference

TWO = {"oldest_age": 7, "fleets": ("seine", "trawl"), "biology": "growth"}
BY_AGE = {
    "numbers": [5, 3, 1.5, 0.8, 0.7],
    "weight": [3, 20, 45, 70, 90, 100],
    "maturity": [0.2, 0.7, 1, 1, 1],
    "mortality": [0.9, 0.7, 0.6, 0.5, 0.5, 0.5],
    "selectivity": [[0.1, 0.5, 1, 1, 0.8, 0.6]],
    "fleet_share": 1,
    "implementation_sd": 0.2,
}
THREE = {
    "numbers": [5],
    "weight": [10, 60],
    "maturity": [1],
    "mortality": [0.0005, 0.4],
    "selectivity": [[1, 0.1], [0, 1], [0.9, 1]],
    "fleet_share": [0.2, 0.3, 0.5],
    "implementation_sd": 0,
    "max_f": 6,
}


def trial(seed, options, values=(), typical=None, draws=8, **settings):
    usual = example_parameters("single-stock", draws) | every_curve("", 10, 60)
    del usual["survey_selectivity"], usual["implementation_bias"]
    usual |= {"numbers": [5, 3, 1.5, 0.8, 0.4, 0.2, 0.2]} if "biology" in options else BY_AGE
    model = SingleStock(**options)
    return Trial(
        seed, model, usual | dict(values), typical or {"tac": 150}, draws=draws, **settings
    )


def check(case):
    return case.assert_matches(reference.project, look_ahead=True, atol=1e-9)


@pytest.mark.parametrize("curve_from", ["steepness", "coefficients"])
@pytest.mark.parametrize("form", get_args(Form))
def test_agrees_with_the_reference_for_every_form_of_recruitment(form, curve_from):
    check(trial(1, {"recruitment": form, "curve_from": curve_from}))


@pytest.mark.parametrize(
    ("options", "typical"),
    [
        (TWO | {"mean_curve": True, "survey_lag": 0}, None),
        (TWO | {"start": "equilibrium", "survey_lag": 3}, {"tac[seine]": 100, "tac[trawl]": 60}),
        (TWO | {"control": "fishing_mortality"}, {"target_f": 1}),
    ],
)
def test_agrees_with_the_reference_for_two_fleets(options, typical):
    check(trial(2, options, typical=typical))


def three_fleets(seed, draws, years):
    options = {"oldest_age": 1, "fleets": ("a", "b", "c")}
    return trial(
        seed, options, THREE, dict.fromkeys(("tac[a]", "tac[b]", "tac[c]"), 90), draws, years=years
    )


def test_agrees_with_the_reference_where_three_fleets_compete_at_the_cap():
    years = check(three_fleets(3, draws=8, years=4))[1:]
    assert 0.05 < np.mean([year["shortfall[b]"] > 0 for year in years]) < 0.95


def test_every_fleet_takes_its_limit_or_is_at_the_cap():
    case = three_fleets(4, draws=5000, years=6)
    for p in case.parameters:
        p["mortality_sd"][:], p["mortality_multiplier"][:] = 0, 1
    for year, p in zip(case.run()[1:], case.parameters[1:], strict=True):
        for k, fleet in enumerate("abc"):
            f = np.array([year[f"fleet_fishing_mortality[{each}]"] for each in "abc"])
            z = p["mortality"] + (f[:, None] * p["selectivity"]).sum(axis=0)
            biomass = np.array([year["numbers[0]"], year["numbers[1]"]]) * p["weight"]
            baranov = (biomass * f[k] * p["selectivity"][k] * -np.expm1(-z) / z).sum(axis=0)
            np.testing.assert_allclose(year[f"catch[{fleet}]"], baranov, rtol=1e-9)
            assert ((year[f"shortfall[{fleet}]"] == 0) | (f[k] == p["max_f"])).all()


@pytest.mark.parametrize("form", ["beverton_holt", "ricker", "modified_ricker", "hockey_stick"])
def test_reference_points_are_those_of_a_stock_run_to_equilibrium(form):
    case = trial(5, TWO | {"recruitment": form}, draws=2)
    found, options = case.model.references(case.parameters[0]), case.model.model_dump()
    p = of_draw(case.parameters[0], 1)
    best = optimize.minimize_scalar(
        lambda f: -reference.equilibrium(options, p, f)[1],
        bracket=(0, 0.1),
        method="golden",
        tol=1e-6,
    )
    biology = reference.biology(options, p)[:2]
    expected = {
        "msy": -best.fun,
        "f_msy": best.x,
        "unfished_spawning_biomass": reference.weighed(
            reference.equilibrium(options, p, 0)[0], *biology
        ),
    }
    assert {name: found[name][1] for name in expected} == pytest.approx(
        expected, rel=5e-3 if form == "hockey_stick" else 1e-5
    )


@pytest.fixture
def msetool(public_data):
    tables = {path.stem: pd.read_csv(path) for path in (public_data / "msetool").glob("det_*.csv")}
    at_age, scalars = tables["det_inputs_at_age"], tables["det_scalars"].set_index("name")["value"]
    values = {
        "numbers": at_age["initial_numbers"][1:].tolist(),
        "initial_recruits": at_age["initial_numbers"][0],
        "weight": at_age["weight"].tolist(),
        "maturity": at_age["maturity"][1:].tolist(),
        "selectivity": at_age["selectivity"].tolist(),
        "mortality": at_age["M"].tolist(),
        "steepness": scalars["steepness"],
        "unfished_recruits": scalars["R0"],
        "max_f": scalars["max_F"],
        "recruitment_sd": 0,
        "survey_sd": 0,
    }
    return (
        for_model(SingleStock(), values, 1),
        scalars,
        tables["det_inputs_by_year"],
        tables["det_results_F"],
    )


@pytest.mark.parametrize("control", ["fishing_mortality", "catch"])
def test_reproduces_msetool(msetool, control):
    p, _, by_year, expected = msetool
    parameters = [
        p,
        *(p | {"recruitment_multiplier": np.full(1, m)} for m in by_year["rec_multiplier"]),
    ]
    name, given = (
        ("tac", expected["catch"]) if control == "catch" else ("target_f", by_year["F_case_F"])
    )
    limits = [({}, {name: np.full(1, float(value))}) for value in given]
    years = step_through(SingleStock(control=control), parameters, RecordedNoise(0, 30, 1), limits)[
        1:
    ]
    columns = {f"N{age}": f"numbers[{age}]" for age in range(6)}
    columns |= {
        "biomass": "biomass",
        "SSB": "spawning_biomass",
        "F": "fishing_mortality",
        "catch": "catch[all]",
    }
    for theirs, ours in columns.items():
        np.testing.assert_allclose(
            [year[ours][0] for year in years], expected[theirs], rtol=1e-9, err_msg=ours
        )


def test_reference_points_agree_with_msetool(msetool):
    p, scalars, _, _ = msetool
    found = SingleStock().references(p)
    assert found["unfished_spawning_biomass"][0] == pytest.approx(scalars["SSB0"], rel=1e-12)
    assert found["msy"][0] == pytest.approx(scalars["MSY"], rel=1e-8)
    assert found["f_msy"][0] == pytest.approx(scalars["FMSY"], rel=1e-4)
    assert found["msy_spawning_biomass"][0] == pytest.approx(scalars["SSBMSY"], rel=1e-4)


def test_a_change_from_the_start_year_reaches_that_years_recruits(tmp_path):
    study = mse.copy_example("single-stock", tmp_path)
    study.write_text(study.read_text().replace("from_year = 2031", "from_year = 2026"))
    mse.run_study(mse.load_study(study, draws=3, years=1), tmp_path / "store", workers=0)
    recruits = mse.open_results(tmp_path / "store")["recruits"]
    np.testing.assert_allclose(
        recruits.sel(scenario="poor_recruitment"), 0.7 * recruits.sel(scenario="base"), rtol=1e-6
    )


def test_every_parameter_has_those_that_need_two_options_at_once():
    names = {parameter.name for parameter in SingleStock().every_parameter()}
    assert {"ricker_a", "ricker_b", "modified_ricker_a", "modified_ricker_b", "bycatch_f"} <= names
