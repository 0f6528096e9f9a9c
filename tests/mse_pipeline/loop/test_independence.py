"""A rule that looks across replicates fails, whenever it does so. Rounding does not fail it."""

import numpy as np
import pytest

from management_procedures import Rule
from mse_pipeline.loop import RuleError
from tests.mse_pipeline.analysis.decision.toy import toy
from tests.mse_pipeline.loop.bare import loop_of

PAST = [70.1, 80.7, 60.3, 91.9, 75.7, 66.1, 83.3, 77.9, 69.7, 88.1, 73.3]


def run(tac, draws=500):
    class Own(Rule):
        def initial(self, observed):
            return {"tac": tac(observed.last("survey"), observed)}

    known = {2008 + k: {"survey": survey} for k, survey in enumerate(PAST)}
    values = {"recruitment_sd": 0.5, "survey_sd": 0.3}
    return loop_of(
        toy(values=values, procedures={"p": {"rule": Own}}, known=known), draws=draws, years=8
    )


@pytest.mark.parametrize(
    "tac",
    [
        lambda survey, _: survey * (0.05 if (survey < 80).any() else 0.2),
        lambda survey, _: survey * (0.2 if (survey > 50).all() else 0.05),
        lambda survey, _: 0.0 if (survey < 50).all() else 5.0,
        lambda survey, _: 0.1 * np.minimum(survey, np.percentile(survey, 99.5)),
        lambda survey, _: 5.0 if survey.max() > 150 else 4.0,
        lambda survey, seen: 0.1 * (survey.mean() if seen.year == 2022 else survey),
        lambda survey, seen: 0.0 if seen.year == 2021 and (survey < 60).all() else 5.0,
        lambda survey, _: 5.0 * (np.random.default_rng(1).random(len(survey)) > 0.1),
    ],
)
def test_looking_across_replicates_is_caught(tac):
    with pytest.raises(RuleError, match="tac depends on other replicates"):
        run(tac)


def on_a_threshold(mean):
    """Every replicate's mean is of the same known surveys, and its last bit decides the TAC."""

    def tac(survey, observed):
        past = np.stack([observed.at("survey", 2008 + k) for k in range(len(PAST))])
        return 4.0 + mean(past).view(np.int64) % 2

    return tac


def root(survey, _):
    guess = np.full_like(survey, 10)
    while np.abs(guess**2 / survey - 1).max() > 1e-6:
        guess = (guess + survey / guess) / 2
    return guess


@pytest.mark.parametrize("draws", [33, 500])
@pytest.mark.parametrize(
    "tac",
    [
        on_a_threshold(lambda past: past.mean(axis=0)),
        on_a_threshold(lambda past: np.linspace(0.01, 0.17, len(PAST)) @ past),
        root,
        lambda survey, _: np.where(survey < 80, 0.0, 5.0) if (survey < 80).any() else 5.0,
    ],
)
def test_a_sound_rule_raises_no_alarm(tac, draws):
    assert run(tac, draws)["tac[all]"].any()
