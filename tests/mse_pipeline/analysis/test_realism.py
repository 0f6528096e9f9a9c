"""A procedure neither wins nor is tuned by what no fishery has: an exact F, or sure recruits."""

import pandas as pd
import pytest

import mse_pipeline as mse
from tests.mse_pipeline.analysis.decision.toy import CATCH, SPAWNERS, constant, toy

GOAL = {"maximise": "catch", "limits": {"spawners": {"at_least": 1}}}
EXACT = {"rule": "constant_catch", "parameters": {"limit": "target_f", "catch": 0.5}}
ERROR = {"set": {"implementation_sd": 0.3}}


def verdict(procedures, **tables):
    statistics = {"catch": CATCH, "spawners": SPAWNERS}
    study = toy(procedures=procedures, statistics=statistics, tuning=GOAL, **tables)
    return mse.verdict(mse.run_study(study, workers=0))


@pytest.mark.parametrize(
    ("scenarios", "best"),
    [
        ({"base": {}}, "c1"),
        ({"base": {"set": {"implementation_sd": 0.001}}}, "c1"),
        ({"base": {}, "other": ERROR}, "c1"),
        ({"base": ERROR | {"from_year": 2021}}, "c1"),
        ({"base": ERROR, "other": {"weight": 0}}, "exact"),
    ],
)
def test_an_f_must_have_an_error_wherever_it_is_judged(scenarios, best):
    said = verdict({"exact": EXACT} | constant(1), scenarios=scenarios)
    assert said.best == best
    assert ("cannot be the best: it sets F on the true stock" in said.text) == (best == "c1")
    assert "gives up" not in said.text


def test_a_timetable_of_fs_is_not_the_best_either():
    planned = {"rule": "timetable", "parameters": {"limits": {"2020": {"target_f": 0.5}}}}
    said = verdict({"planned": planned})
    assert said.best is None
    assert said.text.startswith("No realistic procedure that allows fishing was tried")


def test_each_point_of_a_grid_is_judged_by_its_own_limit():
    grid = {"limit": ["target_f", "tac"]}
    both = {"rule": "constant_catch", "parameters": {"catch": 0.5}, "grid": grid}
    assert verdict({"both": both}).best == "both[limit=tac]"


def to_tune(years, procedure, highest, limits, **values):
    statistics = {"catch": {"kind": "level", "variable": "catch"}}
    tuning = {"procedure": "it", "parameters": {"catch": [0, highest]}, "maximise": "catch"}
    return toy(
        values=values,
        years=years,
        procedures={"it": procedure},
        statistics=statistics,
        tuning=tuning | {"limits": limits},
    )


def test_an_exact_f_is_tuned_only_as_a_short_forecast():
    limits = {"catch": {"at_most": 10}}
    with pytest.raises(mse.InputError, match="cannot be tuned: it sets F on the true stock"):
        mse.tune(to_tune(6, EXACT, 1, limits), workers=0)
    for study in (to_tune(5, EXACT, 1, limits), to_tune(6, EXACT, 1, limits, **ERROR["set"])):
        assert mse.tune(study, workers=0).outcome == "solved"


def with_sure_recruits(years, most, **values):
    """Its spawners are 70 kt at first, and over 300 kt in the end if there is no catch."""
    study = to_tune(years, constant(1)["c1"], 60, {"catch": {"at_most": most}}, **values)
    model = study["model"]
    if "steepness" not in values:
        model["options"]["recruitment"] = "constant"
        model["set"]["constant_recruits"] = model["set"].pop("unfished_recruits")
        del model["set"]["steepness"]
    return study


@pytest.mark.parametrize(
    ("years", "most", "outcome"), [(8, 50, "beyond_record"), (8, 5, "solved"), (5, 50, "solved")]
)
def test_a_tuning_does_not_pass_on_spawners_below_the_record(years, most, outcome):
    tuned = mse.tune(with_sure_recruits(years, most, recent_spawners=[90, 65]), workers=0)
    assert tuned.outcome == outcome
    assert ("[procedures." in tuned.verdict) == (outcome == "solved")


def test_the_history_is_the_record_and_the_cure_works():
    study = with_sure_recruits(8, 50, steepness=1)
    study["model"]["history"] = pd.DataFrame({"year": [2018, 2019], "spawning_biomass": [65, 90]})
    tuned = mse.tune(study, workers=0)
    study["procedures"]["it"]["parameters"] = tuned.parameters
    statistics = mse.run_study(study, workers=0)
    share = (mse.open_results(statistics)["spawning_biomass"].values < 65).mean()
    assert f"below 65 (the least on record) in {share:.1%}" in tuned.scarcity[0]
    below = {"kind": "mean_below", "variable": "spawning_biomass", "threshold": 65}
    study["statistics"]["below"] = below
    study["tuning"]["limits"]["below"] = {"at_most": 0.05}
    assert mse.tune(study, workers=0).outcome == "solved"
