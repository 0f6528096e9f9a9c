"""Effects and the value of information, on cases with known answers."""

import numpy as np
import pandas as pd
import pytest

import mse_pipeline as mse
from tests.mse_pipeline.analysis.decision.test_verdict import shares
from tests.mse_pipeline.analysis.decision.toy import CATCH, SPAWNERS, constant, toy

IDLE = ["survey_sd", "implementation_sd", "steepness", "unfished_recruits", "survey_bias"]


def posterior(rows, seed=0):
    rng = np.random.default_rng(seed)
    real = {"numbers[1]": rng.uniform(1, 4, rows), "numbers[2]": rng.uniform(1, 2, rows)}
    return pd.DataFrame(real | {name: rng.uniform(0.5, 0.9, rows) for name in IDLE})


def effects(study):
    return mse.sensitivity(mse.run_study(study)).effects.set_index("factor")["effect"]


def test_a_uniform_parameter_moves_a_line_by_two_thirds_of_its_range():
    found = effects(toy(posterior(6000), draws=6000))
    assert found.index.tolist() == ["numbers[1]", "numbers[2]"]
    assert found.tolist() == pytest.approx([2 / 3 * 3 * 20, 2 / 3 * 1 * 30], rel=0.06)


def test_an_axis_is_averaged_over_the_others_with_their_weights():
    grid = {
        "size": {"usual": {}, "large": {"scale": {"numbers": 2}, "weight": 3}},
        "fat": {"thin": {"scale": {"weight": 0.9}}, "fat": {"scale": {"weight": 1.1}, "weight": 0}},
        "idle": {"a": {}, "b": {"set": {"survey_sd": 0.5}}},
    }
    found = effects(toy(scenarios={"ref": {"grid": grid}, "tiny": {"scale": {"numbers": 0.1}}}))
    expected = {"size": 70 * 0.9, "tiny": 70 * 0.9 - 7, "fat": 0.2 * 70 * 1.75}
    assert found.to_dict() == pytest.approx(expected)
    assert found.index.tolist() == list(expected)


@pytest.mark.slow
@pytest.mark.parametrize("rows", [40, 1200])
def test_noise_is_not_ranked_even_when_a_short_posterior_is_used_many_times(rows):
    alarms = [
        set(effects(toy(posterior(rows, seed), draws=1200, keep=["catch"])).index) & set(IDLE)
        for seed in range(12)
    ]
    assert sum(map(bool, alarms)) <= 1


def test_knowing_the_scenario_is_worth_what_it_lets_one_add():
    """Unknowing, 2 is safe. Knowing, it is 6, 2 and 12, with weights of 1, 1 and 2."""
    found = mse.sensitivity(mse.run_study(shares({})))
    assert found.information["gain"].tolist() == pytest.approx([(6 + 2 + 2 * 12) / 4 - 2])
    assert "Knowing the true scenario would give 6 kt more catch" in str(found)


def test_it_is_worth_nothing_if_one_procedure_is_best_everywhere():
    found = mse.sensitivity(mse.run_study(shares({}, catches=(1, 2))))
    assert found.information["gain"].tolist() == [0]


def test_knowing_one_axis_is_worth_only_its_part():
    sizes = {
        k: {"posterior": pd.DataFrame({"size": [v]})} for k, v in {"small": 1, "big": 3}.items()
    }
    study = toy(
        scenarios={
            "ref": {"grid": {"size": sizes, "idle": {"a": {}, "b": {"set": {"survey_sd": 1}}}}}
        },
        procedures=constant(2, 6),
        statistics={"catch": CATCH, "harvest": CATCH | {"relative_to": "size"}},
        tuning={"maximise": "catch", "limits": {"harvest": {"at_most": 2.5}}, "required_in": "ref"},
    )
    gains = mse.sensitivity(mse.run_study(study)).information.set_index("known")["gain"]
    assert gains.to_dict() == pytest.approx({"scenario": 2, "size": 2, "idle": 0})


def test_an_axis_says_nothing_of_a_scenario_outside_its_grid():
    """The levels allow 6 and 12. But `poor` allows only 2, and neither level rules it out."""
    sizes = {k: {"posterior": pd.DataFrame({"size": [v]})} for k, v in {"a": 1, "b": 3}.items()}
    study = shares({"required_in": "all"})
    study["scenarios"] = {"poor": study["scenarios"]["poor"], "ref": {"grid": {"axis": sizes}}}
    gains = mse.sensitivity(mse.run_study(study)).information.set_index("known")["gain"]
    assert gains.to_dict() == pytest.approx({"scenario": (2 + 6 + 12) / 3 - 2, "axis": 0})


def test_no_catch_is_no_choice_while_another_passes():
    found = mse.sensitivity(mse.run_study(shares({"maximise": None, "minimise": "harvest"})))
    assert "That is against \u201cC2\u201d" in str(found)
    assert "only no catch" not in str(found)


def test_a_percentile_is_that_of_each_third():
    draws, low = posterior(600), {"low": SPAWNERS | {"percentile": 10}}
    found = mse.sensitivity(mse.run_study(toy(draws, draws=600, statistics=low))).effects.iloc[0]
    ordered = draws.sort_values(found["factor"])
    thirds = (20 * ordered["numbers[1]"] + 30 * ordered["numbers[2]"]).to_numpy().reshape(3, -1)
    assert [found["low"], found["high"]] == pytest.approx(np.percentile(thirds, 10, axis=1)[::2])


def test_a_scenario_beside_a_grid_is_compared_with_the_cell_that_changes_nothing():
    grid = {"size": {"small": {"scale": {"numbers": 0.5}}, "usual": {}}}
    found = effects(toy(scenarios={"ref": {"grid": grid}, "fat": {"scale": {"weight": 1.1}}}))
    assert found.to_dict() == pytest.approx({"size": 35, "fat": 7})


def test_a_value_that_hangs_on_a_close_call_says_what_else_it_could_be():
    """In `poor`, a catch of 6 is a harvest of 6.66, with an error of 0.19."""
    sizes = {"base": [1] * 100, "poor": [0.5] * 11 + [1] * 89}
    scenarios = {k: {"posterior": pd.DataFrame({"size": v})} for k, v in sizes.items()}
    study = toy(scenarios=scenarios, procedures=constant(2, 6), draws=100)
    study["statistics"] = {"catch": CATCH, "harvest": CATCH | {"relative_to": "size"}}
    study["tuning"] = {"maximise": "catch", "limits": {"harvest": {"at_most": 6.6}}}
    said = " ".join(str(mse.sensitivity(mse.run_study(study))).split())
    assert "Knowing the true scenario would give 2 kt more catch" in said
    assert "close call into a pass, knowing the scenario would instead give nothing" in said
    study["tuning"]["limits"]["harvest"]["at_most"] = 6.1
    assert "If more draws" not in str(mse.sensitivity(mse.run_study(study)))
