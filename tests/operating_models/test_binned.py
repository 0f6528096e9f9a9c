"""Recruits resampled within bins of spawners, on a case that is solved by hand.

In order of spawners, the bins hold the recruits (2, 4), (6, 10) and (9, 12, 15). They begin at 10,
25 and 50 kt.
"""

import tomllib

import numpy as np
import pytest

import mse_pipeline as mse
from operating_models import Conditions
from operating_models.biology.recruitment import Recruitment
from tests.operating_models.harness import RecordedNoise
from tests.studies import PLAIN

PAST = {
    "binned_spawners": [60, 10, 40, 90, 20, 30, 70],
    "binned_recruits": [15, 4, 6, 9, 2, 10, 12],
}
BINNED, DRAWS = Recruitment("", "binned"), 6000


def parameters(draws):
    values = {each.name: each.default for each in BINNED.parameters()} | PAST
    return {k: np.repeat(np.array(v, float)[..., None], draws, -1) for k, v in values.items()}


@pytest.mark.parametrize(
    ("spawners", "expected"),
    [
        (0, [0]),
        (2.5, [0.5, 1]),
        (10, [2, 4]),
        (24.9, [2, 4]),
        (25.1, [6, 10]),
        (49.9, [6, 10]),
        (50.1, [9, 12, 15]),
        (5000, [9, 12, 15]),
    ],
)
def test_each_of_a_bins_recruitments_is_as_likely(spawners, expected):
    conditions = Conditions([parameters(DRAWS)], RecordedNoise(0, 0, DRAWS))
    recruits, _ = BINNED.first_recruits(conditions, "s", np.full(DRAWS, float(spawners)))
    values, counts = np.unique(recruits, return_counts=True)
    assert values.tolist() == expected
    assert counts / DRAWS == pytest.approx(1 / len(expected), abs=0.02)


def test_the_equilibrium_is_the_mean_of_the_highest_bin_that_sustains_itself():
    """The means are 3, 8 and 12, and need 10/3, 25/8 and 50/12 spawners for each recruit."""
    per_recruit = np.array([0, 3, 3.2, 4, 4.2, 100])
    assert BINNED.equilibrium(parameters(6), per_recruit).tolist() == [0, 0, 8, 8, 12, 12]


def test_spawners_stay_at_the_edge_of_a_bin_that_cannot_sustain_itself():
    p = parameters(1)
    p["binned_recruits"][[0, 3, 6]] = 1
    assert BINNED.equilibrium(p, np.array([10.0])).tolist() == [5]


def study(**values):
    """Half of each age survives, and all that do spawn at 20 g: 20 kt for a billion recruits."""
    table = tomllib.loads(PLAIN)
    given = {"numbers": [2, 1], "weight": 20, "maturity": 1, "selectivity": 1, "survey_sd": 0}
    table["model"]["options"]["recruitment"] = "binned"
    table["model"]["set"] = given | {"mortality": np.log(2).item()} | PAST | values
    return mse.load_study(table)


def test_a_single_stocks_reference_points():
    found = study().scenarios[0].draw(range(1), 1).by_name
    assert found["unfished_spawning_biomass"] == pytest.approx(12 * 20)
    # Yield per recruit rises with F, so MSY is where the top bin is about to be left, at 50 kt.
    z = np.log(1 + 12 * 20 / 50)
    assert found["f_msy"] == pytest.approx(z - np.log(2), rel=1e-3)
    assert found["msy"] == pytest.approx(12 * 20 * (z - np.log(2)) / z, rel=1e-3)
    assert found["msy_spawning_biomass"] == pytest.approx(50, rel=1e-3)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"binned_recruits": [1, 2, 3]}, "binned_recruits needs one value for each of the 7"),
        ({"binned_count": 8}, "binned_count must be one whole number, and at most the 7"),
        ({"binned_count": 2.5}, "binned_count must be one whole number"),
    ],
)
def test_bins_that_cannot_be_made_are_refused(values, message):
    with pytest.raises(mse.InputError, match=message):
        study(**values)
