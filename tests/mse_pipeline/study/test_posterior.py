import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mse_pipeline as mse
from mse_pipeline.errors import Place
from mse_pipeline.inputs.draws.matching import Wanted
from mse_pipeline.inputs.draws.posterior import read_posterior
from tests import studies
from tests.studies import run, small_study


@pytest.fixture
def draws(small_store):
    """Twelve draws of every parameter, as a user's MCMC would give them."""
    return mse.open_results(small_store)["parameters"].sel(scenario="base").to_pandas()


def study_with(folder, frame, text=studies.SMALL, **replacements):
    frame.to_csv(folder / "posterior.csv", index=False)
    return small_study(folder, text, **replacements)


def test_draws_are_reused_with_fresh_noise(tmp_path, draws):
    results = mse.open_results(
        run(study_with(tmp_path, draws[:4], draws=8, keep='["anchovy_biomass"]'))
    )
    used = results["parameters"].sel(scenario="base", parameter="west_numbers[1]").values
    np.testing.assert_array_equal(used, draws["west_numbers[1]"].values[[0, 2, 1, 3] * 2])
    biomass = results["anchovy_biomass"].values
    assert (biomass[:, :, :4] != biomass[:, :, 4:]).all()
    assert results.attrs["posterior_origin"] == "4 draws in posterior.csv"


def test_a_threshold_can_be_a_column_of_its_own(tmp_path, draws):
    text = studies.SMALL.replace("threshold = 450", 'threshold = "limit"')
    text = text.replace('"posterior.csv"', '"posterior.csv"\nextra_columns = ["chain"]')
    study = study_with(
        tmp_path, draws.assign(limit=[0, 0, 0, 1e9] * 3, chain="a"), text, keep='"statistics"'
    )
    assert (mse.open_statistics(run(study))["risk"] == 0.25).all()


def test_one_column_can_give_every_part_of_a_parameter(tmp_path, draws):
    others = draws.drop(columns=draws.filter(like="bycatch_sd"))
    plan = mse.load_study(study_with(tmp_path, others.copy().assign(bycatch_sd=0.4)))
    assert plan.scenarios[0].draw(range(1), 0).at_start["bycatch_sd"].ravel().tolist() == [0.4] * 7
    with pytest.raises(mse.InputError, match=r"gives bycatch_sd\[jan_may\] too"):
        mse.load_study(study_with(tmp_path, draws.assign(bycatch_sd=0.4)))


def test_a_scenario_can_have_its_own_posterior(tmp_path, draws):
    draws.assign(catch_cap=0.5).to_csv(tmp_path / "other.csv", index_label="")
    plan = mse.load_study(
        small_study(tmp_path, studies.SMALL.replace("weight = 0.5", 'posterior = "other.csv"'))
    )
    assert [each.draw(range(1), 0).at_start["catch_cap"] for each in plan.scenarios] == [0.95, 0.5]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda f: f.drop(columns="west_numbers[2]"),
            "lacks west_numbers[2], which the model needs",
        ),
        (lambda f: f.drop(columns="west_catch_weight[2]"), "lacks west_catch_weight[2]"),
        (lambda f: f.drop(columns="past_movement[2]"), "unknown element 'past_movement[10]'"),
        (lambda f: f.rename(columns={"catch_cap": "catch_cpa"}), "Did you mean 'catch_cap'?"),
        (
            lambda f: f.rename(columns={"catch_cap": "older_movement"}),
            "'older_movement' appears twice",
        ),
        (lambda f: f.assign(catch_cap=[1] * 11 + [2]), "line 13, column catch_cap: catch_cap is 2"),
        (lambda f: f.assign(catch_cap=[1, None] * 6), "line 3, column catch_cap: found nothing"),
        (lambda f: f.assign(catch_cap="0,95"), "line 2, column catch_cap: found '0,95'"),
        (lambda f: f[:0], "needs a header and at least one row"),
    ],
)
def test_a_bad_file_of_draws_is_named_with_its_place(tmp_path, draws, change, message):
    with pytest.raises(mse.InputError, match=f"posterior.csv: .*{re.escape(message)}"):
        mse.load_study(study_with(tmp_path, change(draws), draws=2))


def distributions(folder, *rows):
    path = folder / "table.csv"
    pd.DataFrame(rows).to_csv(path, index=False)
    return read_posterior(path.name, folder, Wanted({}, "abcdef", ()), Place("study"))


def test_distributions_are_sampled_as_stated_and_independently(tmp_path):
    expected = {
        "a": ({"distribution": "normal", "value": 10, "cv": 0.2}, stats.norm(10, 2)),
        "b": ({"distribution": "lognormal", "value": 3, "sd": 0.5}, stats.lognorm(0.5, scale=3)),
        "c": (
            {"distribution": "lognormal", "value": 3, "cv": 1},
            stats.lognorm(np.log(2) ** 0.5, scale=3),
        ),
        "d": ({"distribution": "uniform", "low": 1, "high": 4}, stats.uniform(1, 3)),
        "e": ({"distribution": "beta", "alpha": 1.5, "beta": 3.5}, stats.beta(1.5, 3.5)),
    }
    rows = [{"parameter": name, **row} for name, (row, _) in expected.items()]
    tied = {"parameter": "f", "distribution": "fixed", "value": 0.5, "times": "b"}
    values = distributions(tmp_path, *rows, tied).columns("abcdef", range(20_000), seed=1)
    for name, (_, distribution) in expected.items():
        assert stats.kstest(values[name], distribution.cdf).pvalue > 0.001, name
    np.testing.assert_array_equal(values.pop("f"), values["b"] / 2)
    assert np.abs(np.corrcoef(list(values.values())) - np.eye(5)).max() < 0.03


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (
            {"distribution": "gauss", "value": 1},
            "column distribution: unknown distribution 'gauss'",
        ),
        ({"distribution": "normal", "value": 1}, "normal takes value and sd, or value and cv"),
        ({"distribution": "fixed", "value": 1, "cv": 1}, "fixed takes value; found value, cv"),
        ({"distribution": "lognormal", "value": 0, "cv": 1}, "column value: found 0"),
        ({"distribution": "uniform", "low": 2, "high": 1}, "must not exceed high"),
        ({"distribution": "fixed", "value": 1, "times": "a"}, "must name a row above this one"),
        ({"distribution": "fixed", "mean": 1}, "unknown column 'mean'"),
    ],
)
def test_a_bad_distribution_is_named_with_its_place(tmp_path, row, message):
    with pytest.raises(mse.InputError, match=message):
        distributions(tmp_path, {"parameter": "a", **row})


def test_a_sampled_value_out_of_range_is_found_before_any_work(tmp_path):
    study = small_study(tmp_path, draws=30_000)
    with (tmp_path / "posterior.csv").open("a") as file:
        file.write("catch_cap,normal,0.6,,0.1,,,,,,\n")
    with pytest.raises(
        mse.InputError, match=r"posterior.csv: line \d+: catch_cap is 1.0\d* in draw \d{3}"
    ):
        mse.load_study(study)
