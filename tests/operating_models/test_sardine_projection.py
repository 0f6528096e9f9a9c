from typing import get_args

import numpy as np
import pytest

from operating_models.biology.recruitment import Form
from operating_models.sardine_projection import SardineProjection
from tests.operating_models.harness import Trial, every_curve, example_parameters
from tests.reference import sardine_projection as reference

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
    keep = ("west_selectivity", "south_selectivity")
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
        reference.project
    )
    assert 0.05 < np.mean([year["sardine_shortfall[south]"] > 0 for year in years[1:]]) < 0.95


def test_agrees_with_the_reference_with_a_mean_curve_and_recruits_given():
    options = {"west_recruitment": "ricker", "mean_curves": ("west",)}
    trial(2, options, {"west_initial_recruits": 6}).assert_matches(reference.project)


def test_catch_spills_over_as_worked_by_hand():
    """Each age weighs 100 kt. Of 400 kt, ages 3-5 give 95 each, and 1 and 2 share 115 as 1:2."""
    case = trial(0, years=1)
    for p in case.parameters:
        for name in ("sardine_juvenile_mortality", "sardine_adult_mortality", "movement"):
            p[name][:] = 0
        p["west_numbers"][:], p["west_weight"][:], p["catch_cap"][:] = 1, 100, 0.95
        p["west_selectivity"][:] = np.array([0, 0.25, 0.5, 1, 1, 1])[:, None]
    case.limits = [
        ({}, {name: np.full(20, 400.0 * (name == "sardine_tac[west]")) for name in TYPICAL})
    ]
    year = case.run()[1]
    left = [year[f"sardine_numbers[west,{age}]"][0] for age in range(2, 6)]
    assert left == pytest.approx([1 - 1.15 / 3, 1 - 2.3 / 3, 0.05, 0.1])
    assert not year["sardine_shortfall[west]"].any()
