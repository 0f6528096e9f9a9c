"""A study's mapping from its user's columns to the model's parameters."""

import re

import numpy as np
import pandas as pd
import pytest

import mse_pipeline as mse
from flows.cli import main
from operating_models.south_africa.sardine_anchovy.parameters import PERIODS
from tests import studies
from tests.studies import small_study

FILL = '[[model.posterior]]\nfile = "posterior.csv"\n'


def study_of(folder, columns, mapping, more=""):
    folder.mkdir(exist_ok=True)
    pd.DataFrame(columns).to_csv(folder / "mcmc.csv", index=False)
    tables = f'[[model.posterior]]\nfile = "mcmc.csv"\n[model.posterior.columns]\n{mapping}\n'
    return small_study(
        folder, studies.SMALL.replace('posterior = "posterior.csv"', FILL + tables + more)
    )


def drawn(study, draws=2):
    return mse.load_study(study).scenarios[0].draw(range(draws), 7).by_name


@pytest.mark.parametrize("form", ["N[{},{}]", "N.{}.{}", "N_{}_{}"])
@pytest.mark.parametrize("pattern", ["N[2015,*]", "n_2015"])
def test_indexed_columns_are_taken_in_rising_order(tmp_path, form, pattern):
    columns = {
        form.format(y, a): [y * 100 + a, 1] for y in (2014, 2015) for a in (12, 8, 9, 10, 11)
    }
    mapping = f'west_numbers = {{ column = "{pattern}", factor = 1e-6 }}'
    found = drawn(study_of(tmp_path, columns, mapping))
    expected = [0.201508, 0.201509, 0.20151, 0.201511, 0.201512]
    assert [found[f"west_numbers[{a}]"][0] for a in range(1, 6)] == pytest.approx(expected)


def test_scales_fills_and_ties(tmp_path):
    columns = {"ln_q": [0, np.log(0.5)], "cap": [0, np.log(3)], "West.Numbers.2": [7, 8], "x": "a"}
    mapping = """west_survey_bias = { column = "ln_q", scale = "log", factor = 0.8 }
catch_cap = { column = "cap", scale = "logit" }"""
    found, usual = drawn(study_of(tmp_path, columns, mapping)), drawn(small_study(tmp_path))
    assert found["west_survey_bias"] == pytest.approx([0.8, 0.4])
    assert found["west_recruit_survey_bias"] == pytest.approx([0.6, 0.3])  # tied by `times`
    assert found["catch_cap"] == pytest.approx([0.5, 0.75])
    assert found["west_numbers[2]"].tolist() == [7, 8]
    assert found["west_numbers[1]"].tolist() == usual["west_numbers[1]"].tolist()


def test_two_species_are_paired_and_spread_over_their_own_files(tmp_path, capsys):
    pd.DataFrame({"anchovy_survey_bias": np.arange(1, 4) / 4}).to_csv(tmp_path / "anchovy.csv")
    more = '[[model.posterior]]\nfile = "anchovy.csv"\n'
    study = study_of(tmp_path, {"q": np.arange(1, 11) / 10}, 'west_survey_bias = "q"', more)
    study.write_text(study.read_text().replace('"mcmc.csv"', '"mcmc.csv"\nburn_in = 2'))
    found = drawn(study, 4)
    assert found["west_survey_bias"].tolist() == [0.3, 0.7, 0.5, 0.9]
    assert found["anchovy_survey_bias"].tolist() == [0.25, 0.75, 0.5, 0.25]
    plan = mse.load_study(study)
    assert list(plan.input_hashes) == ["anchovy.csv", "mcmc.csv", "posterior.csv"]
    assert plan.posterior_origin.startswith(
        "8 draws in mcmc.csv, with 3 draws in anchovy.csv, with"
    )
    assert main(["posterior", "show", str(study)]) == 0
    assert re.search(r"(?s)west_survey_bias, from q\n.*Missing \(0\)", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("mapping", "more", "message"),
    [
        ('catch_cpa = "q"', "", "Did you mean 'catch_cap'?"),
        ('catch_cap = "qq"', "", "unknown column 'qq'"),
        ('catch_cap = { column = "q", scale = "ln" }', "", "'natural', 'log' or 'logit'"),
        ('catch_cap = { column = "q", factor = 3 }', "", "line 3, column q: catch_cap is 1.5"),
        ('west_numbers = "N"', "", "N has 2 columns (n_1, n_2), where these 5 are needed"),
        ('"west_numbers[9]" = "q"', "", "unknown element"),
        ("", "", "unknown parameter 'q'"),
        (
            'catch_cap = "q"',
            '[[model.posterior]]\nfile = "mcmc.csv"\ncolumns.catch_cap = "q"',
            "gives too",
        ),
        (
            'catch_cap = "q"',
            '[[model.posterior]]\nfile = "mcmc.csv"\nburnin = 1',
            "Did you mean 'burn_in'?",
        ),
    ],
)
def test_a_bad_mapping_is_named(tmp_path, mapping, more, message):
    with pytest.raises(mse.InputError, match=re.escape(message)):
        mse.load_study(study_of(tmp_path, {"q": [0.25, 0.5], "N_1": 1, "N_2": 1}, mapping, more))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "path",
    [r'"runs\new\posterior.csv"', r'"runs\\new\\posterior.csv"', r"'runs\new\posterior.csv'"],
)
def test_a_study_from_windows(tmp_path, encoding, path):
    expected = drawn(small_study(tmp_path / "runs" / "new"))["west_numbers[1]"]
    text = studies.SMALL.replace('"posterior.csv"', path).replace("\n", "\r\n")
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(drawn(tmp_path / "study.toml")["west_numbers[1]"], expected)


def test_too_many_replicates_are_refused_before_the_grid_is_made(tmp_path):
    grid = f"beta = {list(range(2000))}, alpha = {list(range(2000))}"
    study = small_study(tmp_path, studies.SMALL.replace("beta = [0.05, 0.2]", grid), draws=1000)
    with pytest.raises(mse.InputError, match="the most is 1,000,000,000"):
        mse.load_study(study)


def test_two_files_of_one_run_keep_their_draws_together(tmp_path):
    tables = ""
    for name, column, burn_in in (
        ("posteriors", "catch_cap", 1),
        ("derived_posteriors", "older_movement", 0),
    ):
        (tmp_path / f"{name}.sso").write_text(f"Iter {column}\n1 0.5\n2 0.6\n")
        tables += f'[[model.posterior]]\nfile = "{name}.sso"\nburn_in = {burn_in}\n'
    text = studies.SMALL.replace('posterior = "posterior.csv"', FILL + tables)
    with pytest.raises(mse.InputError, match="different draws of one run"):
        mse.load_study(small_study(tmp_path, text))


def test_a_shuffled_file_of_the_same_run_is_not_paired(tmp_path):
    (tmp_path / "more.csv").write_text("iter,older_movement\n2,0.1\n1,0.2\n")
    more = '[[model.posterior]]\nfile = "more.csv"\n'
    with pytest.raises(mse.InputError, match="different draws of one run"):
        drawn(study_of(tmp_path, {"iter": [1, 2], "q": 0.5}, 'catch_cap = "q"', more))


AGES = {f"N[{age}]": [age] for age in range(1, 6)}


@pytest.mark.parametrize(
    ("columns", "mapping", "message"),
    [
        (AGES | {"n": 15}, 'west_numbers = "N"', "may be the column n, or N[1], N[2]"),
        ({"q_sd": [0.1]}, 'catch_cap = "q"', "unknown column 'q'"),
        ({"west_numbers[0]": [1]}, "", "mcmc.csv: header: unknown element"),
    ],
)
def test_a_column_of_a_like_name_is_not_taken(tmp_path, columns, mapping, message):
    with pytest.raises(mse.InputError, match=re.escape(message)):
        drawn(study_of(tmp_path, columns, mapping))


@pytest.mark.parametrize(("other", "pattern"), [("N", "N[*]"), ("N_total", "N")])
def test_a_total_beside_its_parts_is_left_out(tmp_path, other, pattern):
    found = drawn(study_of(tmp_path, {other: 15} | AGES, f'west_numbers = "{pattern}"'))
    assert [found[f"west_numbers[{age}]"][0] for age in range(1, 6)] == [1, 2, 3, 4, 5]


def test_a_word_between_a_name_and_its_index_is_mentioned(tmp_path, caplog):
    found = drawn(
        study_of(tmp_path, {f"N_age_{a}": [a] for a in range(1, 6)}, 'west_numbers = "N"')
    )
    assert found["west_numbers[4]"][0] == 4
    assert "N is taken to be N_age_1, N_age_2" in caplog.text


def test_labels_that_hold_an_underscore_go_by_name(tmp_path):
    columns = {f"sd[{period}]": [k / 10] for k, period in sorted(enumerate(PERIODS), reverse=True)}
    found = drawn(study_of(tmp_path, columns, 'bycatch_sd = "sd"'))
    assert [found[f"bycatch_sd[{period}]"][0] for period in ("jan_may", "oct_dec")] == [0, 0.6]


def test_a_tie_that_cannot_follow_the_draws_is_refused(tmp_path):
    study = study_of(tmp_path, AGES, 'west_numbers = "N"')
    rows = "west_numbers,fixed,9,\nsouth_numbers,fixed,2,west_numbers\n"
    (tmp_path / "posterior.csv").write_text(f"parameter,distribution,value,times\n{rows}")
    with pytest.raises(mse.InputError, match="line 3, column times: cannot follow west_numbers"):
        drawn(study)


def test_ties_that_a_change_leaves_behind_are_named(tmp_path, caplog):
    change = "set = { west_survey_bias = 0.2, south_survey_bias = 0.2 }\nposterior ="
    found = drawn(small_study(tmp_path, studies.SMALL.replace("posterior =", change)))
    assert found["west_recruit_survey_bias"].min() > 0.3
    left = set(re.findall(r"set.west_survey_bias: does not change (\w+)", caplog.text))
    assert left >= {"west_recruit_survey_bias", "south_recruit_survey_bias"}
    assert "south_survey_bias" not in left
