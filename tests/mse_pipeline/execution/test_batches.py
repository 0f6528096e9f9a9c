"""Scenarios that are stepped together give what each gives alone."""

import re

import numpy as np
import pytest

import mse_pipeline as mse
from mse_pipeline.execution import batches
from mse_pipeline.execution.job import simulate, simulate_batch
from mse_pipeline.statistics import summaries
from mse_pipeline.store import lay_out
from tests.studies import SMALL, small_study, with_rule


def assert_as_alone(plan):
    batch = max(batches(plan, lay_out(plan).blocks()), key=len)
    assert len(batch) == sum(each.missed == plan.base.missed for each in plan.scenarios) > 1
    outcomes = simulate_batch(plan, batch)
    for block, together in zip(batch, outcomes, strict=True):
        alone = simulate(plan, block)
        assert together.failures == alone.failures
        for path, values in alone.arrays.items():
            assert together.arrays[path].tobytes() == values.tobytes(), path
    return outcomes


@pytest.mark.parametrize(
    "name", ["sardine-anchovy", "sardine-anchovy-2025", "sardine-projection", "sardine-scoping"]
)
def test_an_examples_scenarios(tmp_path, name):
    assert_as_alone(mse.load_study(mse.copy_example(name, tmp_path), draws=259, years=7))


def test_scenarios_that_miss_the_same_surveys(tmp_path):
    missed = "missed = { sardine_survey = [2018], anchovy_recruit_survey = [2019] }"
    text = re.sub(r"\[scenarios\.\w+]", rf"\g<0>\n{missed}", SMALL)
    assert_as_alone(mse.load_study(small_study(tmp_path, text, draws=259)))


def test_a_rule_that_fails_in_one_scenario_is_kept_in_the_other(tmp_path):
    body = 'return {"anchovy_tac": 5e4 - observed.last("anchovy_survey")}'
    study = with_rule(tmp_path, body)
    study.write_text(
        study.read_text().replace(
            "west_recruitment_multiplier = 0.5", "anchovy_recruitment_multiplier = 900"
        )
    )
    assert [list(each.failures) for each in assert_as_alone(mse.load_study(study))] == [
        [],
        ["mine"],
    ]


@pytest.mark.parametrize("draws", [1, 2, 7, 1000])
def test_yearly_percentiles_are_numpys(draws):
    values = np.random.default_rng(draws).lognormal(size=(30, draws))
    values[3, 0] = np.nan
    np.testing.assert_array_equal(
        summaries(values)[:5], np.percentile(values, [5, 25, 50, 75, 95], 1)
    )
