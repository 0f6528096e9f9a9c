"""In a year that a scenario misses an observation, managers have that of the year before."""

import numpy as np
import pytest

import mse_pipeline as mse
from tests.studies import PLAIN, SMALL, assert_same_bits, plain_study, run, small_study

FRACTION = """
[procedures.tenth]
rule = "fixed_fraction"
parameters = { survey = "survey", fraction = 0.1 }
"""


def with_missed(folder, missed):
    return small_study(folder, f"{SMALL}[scenarios.gaps]\nmissed = {{ {missed} }}\n")


def repeated_years(series):
    same = (series.diff("year") == 0).all([dim for dim in series.dims if dim != "year"])
    return same["year"].values[same.values].tolist()


def test_only_that_observation_is_repeated_and_only_in_that_scenario(tmp_path, small_store):
    missed = '"sardine_survey[west]" = [2018, 2019], anchovy_recruit_survey = [2020]'
    results = mse.open_results(run(with_missed(tmp_path, missed)))
    assert_same_bits(results.sel(scenario=["base", "poor"]), mse.open_results(small_store))
    gaps, base = (results.sel(scenario=name) for name in ("gaps", "base"))
    assert repeated_years(gaps["sardine_survey"].sel(area="west")) == [2018, 2019]
    assert repeated_years(gaps["sardine_survey"].sel(area="south")) == []
    assert repeated_years(gaps["anchovy_recruit_survey"]) == [2020]
    for name in ("sardine_biomass", "sardine_tac"):
        differs = (gaps[name] != base[name]).any(["procedure", "draw", "area"])
        assert differs["year"].values[differs.values][0] == 2019


def test_a_single_stocks_rule_is_given_the_repeated_survey(tmp_path):
    text = PLAIN.replace("survey_sd = 0", "survey_sd = 0.2") + FRACTION
    text += "[scenarios.gaps]\nmissed.survey = [2021]\n"
    results = mse.open_results(run(plain_study(tmp_path, text=text))).sel(procedure="tenth")
    assert repeated_years(results["survey"]) == [2021]
    assert repeated_years(results["tac"]) == [2022]
    np.testing.assert_allclose(
        results["tac"][0, :, 1:, 0], 0.1 * results["survey"][0, :, :-1], 1e-6
    )


def test_a_grid_misses_the_years_of_each_of_its_levels(tmp_path):
    levels = "".join(
        f"[scenarios.all.grid.{axis}]\nmade = {{}}\ngap.missed.survey = [{year}]\n"
        for axis, year in [("early", 2021), ("late", 2023)]
    )
    surveys = mse.open_results(run(plain_study(tmp_path, text=PLAIN + levels)))["survey"]
    assert [repeated_years(each) for each in surveys] == [[], [2023], [2021], [2021, 2023]]


@pytest.mark.parametrize(
    ("missed", "message"),
    [
        ("sardine_servey = [2018]", "unknown observation 'sardine_servey'. Did you mean"),
        ("sardine_biomass = [2018]", "unknown observation 'sardine_biomass'"),
        ('"sardine_survey + anchovy_survey" = [2018]', "unknown observation"),
        ('"sardine_survey[east]" = [2018]', "unknown element"),
        ("sardine_catch = [2018]", "is what the fishery did"),
        ("sardine_survey = [2016]", "cannot hold 2016"),
        ("sardine_survey = [2015]", "found 2015, but the years are 2016 to 2020"),
        ("sardine_survey = [2021]", "found 2021, but the years are 2016 to 2020"),
    ],
)
def test_a_bad_name_or_year_is_refused(tmp_path, missed, message):
    with pytest.raises(mse.InputError, match=f"study.toml: scenarios.gaps.missed.*{message}"):
        mse.load_study(with_missed(tmp_path, missed))
