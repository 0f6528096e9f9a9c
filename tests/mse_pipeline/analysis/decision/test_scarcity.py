"""A run warns when its recruits ignore a collapse of their spawners."""

import re
import tomllib

import pandas as pd
import pytest

import mse_pipeline as mse
from tests.studies import EXAMPLES, PLAIN, plain_study, run

RESAMPLED = PLAIN.replace("oldest_age = 2", 'oldest_age = 2\nrecruitment = "resample"').replace(
    "steepness = 0.8\nunfished_recruits = 3\nrecruitment_sd = 0.3", "recent_recruits = [2, 3, 4]"
)
CATCH = '[statistics.catch]\nkind = "level"\nvariable = "catch"\n'
WARNING = "yet its recruitment does not fall"


def fished(folder, catch, text=RESAMPLED):
    procedure = f'[procedures.it]\nrule = "constant_catch"\nparameters.catch = {catch}\n'
    return run(plain_study(folder, text=text + procedure + CATCH))


@pytest.mark.parametrize("keep", ["trajectories", "statistics"])
@pytest.mark.parametrize(("catch", "warned"), [(5, False), (500, True)])
def test_only_a_ruinous_catch_is_warned_of(tmp_path, caplog, catch, warned, keep):
    store = fished(tmp_path, catch, f'keep = "{keep}"\n{RESAMPLED}')
    mse.write_report(store, tmp_path / "report.html")
    assert (WARNING in caplog.text) == warned
    assert (WARNING in (tmp_path / "report.html").read_text("utf-8")) == warned


def test_the_first_year_stands_in_for_spawners_that_are_not_given(tmp_path, caplog):
    fished(tmp_path, 500)
    assert "below 35 kt, which is half of the first year's" in caplog.text
    assert "1 of 2 procedures, and in 75% of years" in caplog.text


def test_known_spawners_set_the_level(tmp_path, caplog):
    fished(tmp_path, 5, RESAMPLED.replace("survey_sd", "recent_spawners = [900, 800]\nsurvey_sd"))
    assert "below 400 kt, which is half of the least in the years" in caplog.text


def test_a_curve_needs_no_warning(tmp_path, caplog):
    fished(tmp_path, 500, PLAIN)
    assert WARNING not in caplog.text


def test_a_collapse_within_the_first_year_is_warned_of(caplog):
    folder = EXAMPLES / "sardine-projection"
    rows = pd.read_csv(folder / "posterior.csv").query("~parameter.str.contains('recent_spawners')")
    limits = {"sardine_tac[south]": 5000, "rest": 0}
    ruin = {"rule": "constant_catch", "parameters": {"limit": "sardine_tac[west]", "catch": 5000}}
    study = tomllib.loads((folder / "study.toml").read_text()) | {"draws": 50, "years": 3}
    study["model"]["posterior"], study["procedures"]["west"] = rows, ruin | {"other_limits": limits}
    mse.run_study(study | {"scenarios": {"base": {}}, "tuning": None})
    assert re.search(r"\(south\) is often below 1\d\d kt.* in 100% of years", caplog.text)
