"""A correlated recruitment starts from a random residual, unless the study gives one."""

import numpy as np
import pytest

import mse_pipeline as mse
from tests.mse_pipeline.loop.bare import loop_of
from tests.studies import PLAIN, plain_study

STEADY = PLAIN.replace("steepness = 0.8", "steepness = 1").replace("sd = 0.3", "sd = 0.8")
CORRELATED = "set = { recruitment_correlation = 0.8 }"
PAST = "recent_recruits = [1, 2, 3, 4]"


def first_recruits(folder, scenario):
    study = plain_study(folder, text=f"{STEADY}\n[scenarios.it]\n{scenario}")
    return loop_of(study, ["recruits"], draws=8000, years=2)["recruits"][0]


@pytest.mark.parametrize(
    "scenario",
    [
        CORRELATED,
        f"{CORRELATED}\nfrom_year = 2020",
        f"{CORRELATED}\nto_year = 2020",
        f"changes = [{{ {CORRELATED}, to_year = 2021 }}]",
        'by_year = "years.csv"',
        'set = { recruitment_correlation = 0.8, recruitment_residual = "drawn" }',
    ],
)
def test_the_first_year_varies_as_much_as_any(tmp_path, scenario):
    (tmp_path / "years.csv").write_text("year,recruitment_correlation\n2020,0.8\n")
    logs = np.log(first_recruits(tmp_path, scenario) / 3)
    assert logs.std() == pytest.approx(0.8, rel=0.03)
    assert logs.mean() == pytest.approx(0, abs=0.03)


def test_a_given_residual_is_kept(tmp_path):
    scenario = "set = { recruitment_correlation = 0.8, recruitment_residual = 0 }"
    assert np.log(first_recruits(tmp_path, scenario)).std() == pytest.approx(0.8 * 0.6, rel=0.03)


@pytest.mark.parametrize(
    ("options", "more"),
    [
        ('recruitment = "resample"', ""),
        (
            'recruitment = "by_draw", recruitment_forms = ["resample", "ricker"]',
            ", recruitment_form = 1",
        ),
    ],
)
def test_the_worst_past_year_is_as_likely_as_another(tmp_path, options, more):
    scenario = f"options = {{ {options} }}\nset = {{ {PAST}, resample_correlation = 0.9{more} }}"
    assert (first_recruits(tmp_path, scenario) == 1).mean() == pytest.approx(0.25, abs=0.02)


def test_a_residual_that_nothing_carries_is_not_drawn(tmp_path):
    scenario = mse.load_study(plain_study(tmp_path)).scenarios[0]
    assert not scenario.draw(range(9), 1, references=False).by_name["recruitment_residual"].any()


def test_coasts_that_are_resampled_together_share_their_residual(tmp_path):
    study = mse.copy_example("sardine-projection", tmp_path / "study")
    both = "set = { west_resample_correlation = 0.8, south_resample_correlation = 0.8 }"
    study.write_text(study.read_text().replace("[scenarios.base]", f"[scenarios.base]\n{both}"))
    drawn = mse.load_study(study, draws=200).scenarios[0].draw(range(200), 1).by_name
    assert drawn["west_recruitment_residual"].std() == pytest.approx(1, rel=0.2)
    assert (drawn["west_recruitment_residual"] == drawn["south_recruitment_residual"]).all()
