from typing import get_args

import numpy as np
import pytest

import mse_pipeline as mse
from operating_models.biology.recruitment import Form
from operating_models.south_africa.sardine_projection import SardineProjection
from tests.operating_models.harness import Trial, every_curve, example_parameters
from tests.reference import sardine_projection as reference
from tests.studies import NO_CATCH, example_with

TYPICAL = {
    "sardine_tac[west]": 150,
    "sardine_tac[south]": 250,
    "bycatch_allowance[west]": 30,
    "bycatch_allowance[south]": 5,
}


def trial(seed, options=(), values=(), **settings):
    usual = (
        example_parameters("sardine-projection", 20, (0, 1))
        | every_curve("west_", 12, 25)
        | every_curve("south_", 9, 40)
    )
    usual |= {"west_selectivity": [0.05, 0.2, 0.4, 0.6, 0.7, 0.8]}
    usual |= {"past_movement": [0.1, 0.6, 0.35], "west_survey_bias": 0.7, "south_survey_bias": 0.6}
    for area in ("west", "south"):
        usual[f"{area}_logistic_selectivity"] = [0.01, 0.3, 0.8, 0.9, 0.95, 0.95]
    keep = [name for name in usual if name.endswith("_selectivity")]
    return Trial(
        seed,
        SardineProjection(**dict(options)),
        usual | dict(values),
        TYPICAL,
        keep=keep,
        **settings,
    )


@pytest.mark.parametrize("form", get_args(Form))
def test_agrees_with_the_reference(form):
    years = trial(1, {"west_recruitment": form, "south_recruitment": form}).assert_matches(
        reference.project,
        rtol=1e-8,  # rounding grows in the last fish of a collapsed stock
    )
    assert 0.05 < np.mean([year["sardine_shortfall[south]"] > 0 for year in years[1:]]) < 0.95


def test_agrees_with_the_reference_with_a_mean_curve_and_recruits_given():
    options = {"west_recruitment": "ricker", "mean_curves": ("west",)}
    trial(2, options, {"west_initial_recruits": 6}).assert_matches(reference.project)


@pytest.mark.parametrize(
    ("options", "values"),
    [
        ({"biomass": "as_surveyed"}, {}),
        ({}, {"west_small_sardine_share": 0.2, "south_small_sardine_share": 0.05}),
        ({}, {"west_small_sardine_share": 0.2, "sardine_uptake": 0.6}),
        ({"selectivity": "logistic"}, {}),
        ({"movement": "recent_mean"}, {}),
        ({"movement": "random"}, {}),
        ({"movement": "biomass"}, {}),
        ({"movement": "biomass", "biomass": "as_surveyed"}, {}),
    ],
    ids=str,
)
def test_agrees_with_the_reference_in_the_papers_forms(options, values):
    trial(3, options, values).assert_matches(reference.project)


@pytest.mark.parametrize("given", [(), ("west",), ("south",), ("west", "south")], ids=str)
def test_agrees_with_the_reference_when_both_coasts_take_the_same_year(given):
    values = {f"{area}_initial_recruits": 6 for area in given}
    case = trial(
        4, {"resample_together": True}, values | {"south_recent_recruits": [5, 1, 9, 7, 3]}
    )
    for p in case.parameters:
        p["west_recent_recruits"][3] = p["west_recent_recruits"][0]  # a tie
        p["west_resample_correlation"] *= len(given) != 1  # or the study would be refused
        for name in ("resample_correlation", "recruitment_residual"):
            p[f"south_{name}"] = p[f"west_{name}"]
    case.assert_matches(reference.project)


def test_catch_spills_over_as_worked_by_hand():
    """Each age weighs 100 kt. Of 400 kt, ages 3-5 give 95 each, and 1 and 2 share 115 as 1:2."""
    case = trial(0, years=1)
    for p in case.parameters:
        for name in ("sardine_juvenile_mortality", "sardine_adult_mortality", "movement"):
            p[name][:] = 0
        p["west_numbers"][:], p["west_weight"][:], p["catch_cap"][:] = 1, 100, 0.95
        p["sardine_uptake"][:] = 1
        p["west_selectivity"][:] = np.array([0, 0.25, 0.5, 1, 1, 1])[:, None]
    case.limits = [
        ({}, {name: np.full(20, 400.0 * (name == "sardine_tac[west]")) for name in TYPICAL})
    ]
    year = case.run()[1]
    left = [year[f"sardine_numbers[west,{age}]"][0] for age in range(2, 6)]
    assert left == pytest.approx([1 - 1.15 / 3, 1 - 2.3 / 3, 0.05, 0.1])
    assert not year["sardine_shortfall[west]"].any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ('options.south_recruitment = "two_step"', 'needs the form "resample" on both coasts'),
        ("set.south_recent_recruits = [1, 2]", "south_recent_recruits needs the west's years"),
        ("set.west_resample_correlation = 0.5", "south_resample_correlation must be the west's"),
    ],
)
def test_coasts_that_could_take_different_years_are_refused(tmp_path, change, message):
    tables = f"[scenarios.base]\noptions.resample_together = true\n{change}\n{NO_CATCH}"
    with pytest.raises(mse.InputError, match=message):
        example_with("sardine-projection", tmp_path, tables)
