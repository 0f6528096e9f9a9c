import re
import shutil
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import mse_pipeline as mse
from mse_pipeline.conditioning.draws import against_study
from mse_pipeline.store.blocks import lay_out
from tests import studies
from tests.studies import PLAIN, plain_study, run, small_study

SCENARIO = '[scenarios.base]\n[scenarios.other]\nby_year = "own.csv"\n'


def with_table(folder, table, text=PLAIN, own=None):
    for name, rows in (("table", table), ("own", own or "")):
        (folder / f"{name}.csv").write_text(rows.replace(" / ", "\n") + "\n")
    return plain_study(folder, 'by_year = "table.csv"', text)


def by_year(study, name, scenario=0):
    """At the start, and in 2020 to 2024, of which the last is after the end."""
    scenario = mse.load_study(study).scenarios[scenario]
    drawn = scenario.draw(range(1), 1)
    years = drawn.at_start, *scenario.by_year(drawn, range(2020, 2025), 1)
    return [each[name][..., 0].tolist() for each in years]


def test_a_study_needs_no_posterior(tmp_path):
    plan = mse.load_study(study := plain_study(tmp_path))
    assert plan.posterior_origin == "none (the study gives every parameter)"
    assert plan.input_hashes == {}
    assert "Missing (0)" in against_study(study)[1]
    with pytest.raises(mse.InputError, match=r"study.toml: lacks survey_sd, .* name a `posterior`"):
        mse.load_study(plain_study(tmp_path, text=PLAIN.replace("survey_sd = 0", "")))


def test_a_cohort_meets_each_years_mortality_and_weight(tmp_path):
    table = "year,mortality,weight[2] / 2022,0.1, / 2021,0.5,40 / 2023,,50"
    text = PLAIN.replace("years = 4", 'years = 4\nkeep = ["numbers", "biomass"]')
    results = mse.open_results(run(with_table(tmp_path, table, text))).isel(draw=0).squeeze()
    numbers = results["numbers"].values
    assert numbers[1:, 2] / numbers[:-1, 1:].sum(axis=1) == pytest.approx(
        np.exp([-0.2, -0.5, -0.1])
    )
    weights = [[10, 20, oldest] for oldest in (30, 40, 40, 50)]
    assert results["biomass"].values == pytest.approx((numbers * weights).sum(axis=1))


def test_one_row_gives_the_same_bits_as_from_year(tmp_path):
    scale, stores = "scale = { west_recruitment_multiplier = 0.5 }\nfrom_year = 2018", []
    (tmp_path / "table.csv").write_text("year,west_recruitment_multiplier\n2016,0.5\n")
    for name, change in enumerate((scale.replace("2018", "2016"), 'by_year = "../table.csv"')):
        text = studies.SMALL.replace(scale, change)
        stores.append(run(small_study(tmp_path / str(name), text, keep='["sardine_biomass"]')))
    studies.assert_same_stores(*stores)


@pytest.mark.parametrize(
    ("example", "name", "output"),
    [
        ("single-stock", "recruitment_multiplier", "biomass"),
        ("sardine-anchovy", "west_recruitment_multiplier", "sardine_biomass"),
        ("sardine-scoping", "cts_movement", "sardine_biomass"),
        ("sardine-projection", "movement", "sardine_biomass"),
    ],
)
def test_every_model_takes_a_table_in_the_model_or_a_scenario(tmp_path, example, name, output):
    folder = shutil.copytree(studies.EXAMPLES / example, tmp_path / example)
    head = (folder / "study.toml").read_text("utf-8").split("[scenarios")[0]
    text = (
        f'seed = 1\ndraws = 3\nyears = 5\nkeep = ["{output}"]\n[model]' + head.split("[model]")[1]
    )
    text += studies.NO_CATCH + SCENARIO
    start = mse.load_study(plain_study(folder, text=text.replace(SCENARIO, ""))).years[0]
    (folder / "own.csv").write_text(f"year,{name}\n{start + 2},0.1\n")
    found = []
    for more, own in (("", text), ('by_year = "own.csv"', text.replace(SCENARIO, ""))):
        store = tmp_path / f"{len(more)}.zarr"
        mse.run_study(plain_study(folder, more, own), store, workers=0)
        found.append(mse.open_results(store)[output].load())
    base, changed = (found[0].sel(scenario=each, drop=True) for each in ("base", "other"))
    assert changed.sel(year=slice(start + 1)).equals(base.sel(year=slice(start + 1)))
    assert not np.allclose(changed, base)
    assert found[1].sel(scenario="base", drop=True).equals(changed)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("year,max_f / 2022,1 / 2024,2 / 2090,5", [3, 3, 3, 1, 1, 2]),
        ("Year,Max F / 2020,1", [3, 1, 1, 1, 1, 1]),
        ("Year,Max_F,note / 2019,2,a / 1990,1,b / 2021,NA,c / 2022,4,d", [2, 2, 2, 4, 4, 4]),
    ],
)
def test_a_value_holds_until_the_next(tmp_path, table, expected):
    assert by_year(with_table(tmp_path, table), "max_f") == expected


def test_a_part_beats_the_whole_once_it_has_begun(tmp_path):
    study = with_table(tmp_path, "year,weight[1],weight / 2021,,1 / 2022,2, / 2023,,3")
    assert by_year(study, "weight")[1:5] == [[10, 20, 30], [1, 1, 1], [1, 2, 1], [3, 2, 3]]


def test_the_order_of_changes(tmp_path):
    text = PLAIN + SCENARIO + "set.max_f = 4\nscale.max_f = 0.5\nfrom_year = 2022"
    table, own = "year,max_f / 2021,1 / 2023,2", "year,max_f / 2024,8"
    study = with_table(tmp_path, table, text, own)
    assert by_year(study, "max_f") == [3, 3, 1, 1, 2, 2]
    assert by_year(study, "max_f", 1) == [3, 3, 1, 2, 2, 4]
    assert list(mse.load_study(study).input_hashes) == ["own.csv", "table.csv"]


def test_the_start_takes_the_first_year_only_if_it_must(tmp_path):
    text = PLAIN.replace("survey_sd = 0", "") + SCENARIO
    table = "year,survey_sd,numbers[2] / 2020,0.1,7"
    study = with_table(tmp_path, table, text, "year,survey_sd / 2020,0.3")
    assert by_year(study, "survey_sd", 1)[:2] == [0.1, 0.3]
    assert by_year(study, "numbers")[0] == [2, 7]
    assert "Missing (0)" in against_study(study)[1]
    with pytest.raises(mse.InputError, match="line 2, column survey_sd: survey_sd has no value b"):
        mse.load_study(with_table(tmp_path, "year,survey_sd / 2021,0.1", text, table))


def test_a_table_can_give_a_list_of_any_length(tmp_path):
    text = PLAIN.replace("oldest_age = 2", 'oldest_age = 2\nrecruitment = "resample"')
    table = "year,recent_recruits[1],recent_recruits[2] / 2020,1,2 / 2021,,3"
    assert by_year(with_table(tmp_path, table, text), "recent_recruits")[1:3] == [[1, 2], [1, 3]]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("max_f,weight / 1,1", "header: needs a column `year`"),
        ("year,max_f / 2021,1 / 2021,2", "line 3, column year: repeats line 2"),
        ("year,max_f / 2021.5,1", "line 2, column year: found 2021.5, where a whole number"),
        ("year,max_f / 2021,1 / 2022,high", "line 3, column max_f: found 'high'"),
        ("year,max_f,Max F / 2021,1,2", "the column 'max_f' appears twice"),
        ("year,max_f / 2021,NA", "has no value for any parameter"),
        ("year,maxf / 2021,1", "column maxf: unknown parameter 'maxf'. Did you mean 'max_f'?"),
        ("year,weight[3] / 2021,1", "header, column weight[3]: unknown element"),
        ("year,initial_f / 2020,1", "header, column initial_f: has no effect"),
        ("year,numbers / 2021,1", "line 2, column numbers: numbers is a starting value"),
        ("year,max_f / 2099,11 / 2021,1", "line 2, column max_f: found 11, which must be from 0"),
        ("year,steepness / 2010,2", "line 2, column steepness: in draw 0, steepness must be at"),
        (
            "year,mortality[1],mortality[2] / 2021,1,1 / 2040,1,0",
            "line 3, column mortality[2]: in draw 0 of 2040, mortality must be above 0",
        ),
        (
            'year,"selectivity[all,*]","selectivity[*,1]" / 2021,1,1',
            "selectivity[all,*] gives selectivity[all,1] too",
        ),
    ],
)
def test_a_bad_table_is_refused(tmp_path, table, message):
    with pytest.raises(mse.InputError, match=rf"table.csv: .*{re.escape(message)}"):
        mse.load_study(with_table(tmp_path, table))


def test_a_scaled_value_is_checked_in_every_year(tmp_path):
    text = PLAIN + "[scenarios.base]\nscale.max_f = 2"
    with pytest.raises(mse.InputError, match=r"scale.max_f, on .*line 2, .* 12 in draw 0 of 2022"):
        mse.load_study(with_table(tmp_path, "year,max_f / 2022,6", text))


def test_an_edited_table_is_not_resumed(tmp_path):
    run(with_table(tmp_path, "year,max_f / 2022,1"))
    with pytest.raises(mse.InputError, match=r"table.csv has changed"):
        run(with_table(tmp_path, "year,max_f / 2022,2"))


def test_years_and_draws_share_what_is_alike(tmp_path):
    text = re.sub(r"(weight|maturity|numbers) = .*", r"\1 = 1", PLAIN)
    text = text.replace("oldest_age = 2", "oldest_age = 199").replace("draws = 3", "draws = 8192")
    study = with_table(tmp_path, "", text)
    weights = {f"weight[{age}]": np.arange(100) // 2 + age + 2 for age in range(200)}
    pd.DataFrame({"year": range(2020, 2120), **weights}).to_csv(tmp_path / "table.csv", index=False)
    (scenario,) = (plan := mse.load_study(study)).scenarios
    tracemalloc.start()
    drawn = scenario.draw(range(1000), 1, references=False)
    years = list(scenario.by_year(drawn, range(2020, 2220), 1000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e6  # a copy for each draw would take 80 MB
    assert len(set(map(id, years))) == 50
    assert all(each["mortality"] is drawn.at_start["mortality"] for each in years)
    assert years[-1]["weight"][5, 999] == 49 + 5 + 2
    assert lay_out(plan).block_draws == 512
