"""Each diagnostic on simulated data that have its fault, and fits to real data."""

import itertools
import shutil

import numpy as np
import pandas as pd
import pytest

import mse_pipeline as mse
from mse_pipeline.conditioning.equations.likelihood import Samples
from mse_pipeline.conditioning.fitting.checks import _error, chance_of_so_few_runs
from tests.mse_pipeline.conditioning import cadiz, iberian, small

slow = pytest.mark.slow


def test_the_chance_of_few_runs_is_that_of_counting_every_order():
    orders = [each for each in itertools.product((0, 1), repeat=10) if sum(each) == 4]
    runs = np.array([len(list(itertools.groupby(each))) for each in orders])
    for most in range(2, 10):
        assert chance_of_so_few_runs(4, 6, most) == pytest.approx((runs <= most).mean())


def test_a_noisy_survey_that_runs_against_the_fit_is_not_said_to_be_followed():
    fitted, variance = np.linspace(-0.25, 0.25, 12), np.full(12, 0.25)
    assert "follows" not in _error("trawl", -fitted, fitted, variance, variance).text
    assert "follows" in _error("trawl", 1.1 * fitted, fitted, variance, variance).text


def test_both_sample_sizes_are_that_of_multinomial_samples():
    shares = np.full((1, 4000, 8), 1 / 8)
    observed = np.random.default_rng(0).multinomial(300, shares) / 300
    samples = Samples(observed, shares, np.arange(8.0), np.ones((1, 8), bool))
    assert samples.francis_size() == pytest.approx(300, rel=0.05)
    assert samples.implied_size() == pytest.approx(300 * 8 / 7, rel=0.05)  # the shares sum to 1


@slow
def test_clean_data_raise_no_warning_and_give_the_true_stock(tmp_path):
    variants = {f"to_{year}": {"until": year} for year in range(2020, 2025)}
    weights = {"survey_ages": {"weight": 0.8}, "catch_ages": {"weight": 0.8}}
    path, truth = small.by_age(tmp_path, model=weights, variants=variants)
    found = small.checks(path, refits=True)
    assert not found["is_fault"].any()
    series = pd.read_csv(tmp_path / "assessment-fit/mode-series.csv", index_col=["variant", "year"])
    spawners = series["spawning_biomass"]
    assert spawners["base"].values == pytest.approx(truth, rel=0.3)
    # The refits only mask the later years, and these variants never have them.
    peels = [
        spawners[name][each["until"]] / spawners["base"][each["until"]] - 1
        for name, each in variants.items()
    ]
    assert found["value"]["retrospective", ""] == pytest.approx(np.mean(peels), abs=0.01)


@slow
@pytest.mark.parametrize(
    ("priors", "warns"), [({}, False), ({"steepness": {"uniform": [0.2, 1]}}, True)]
)
def test_only_a_uniform_prior_lets_steepness_run_to_one(tmp_path, priors, warns):
    path, _ = small.by_age(tmp_path, 20, diagnostics={"starts": 1}, priors=priors)
    assert ("steepness (upper)" in small.checks(path)["text"]["bounds", ""]) == warns


@slow
@pytest.mark.parametrize(
    ("fault", "keys", "fired"),
    [
        ("noise", {}, [("survey error", "juveniles"), ("prediction", "juveniles")]),
        ("drift", {}, [("runs test", "juveniles")]),
        ("rising mortality", {}, [("retrospective", "")]),
        (None, {"priors": {"catch_age_50": {"uniform": [2.5, 5]}}}, [("bounds", "")]),
        (None, {"model": {"catch_unit": "kt"}}, [("units", "")]),
        (
            "clustered samples",
            {"model": {"catch_ages": {"weight": 1}}},
            [("sample size", "catch_ages")],
        ),
        (
            "light fishing",
            {"priors": {"log_survey_bias": {"normal": [[-0.1, -0.7], 0.3]}}},
            [("stock size", "")],
        ),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_fault_is_named(tmp_path, fault, keys, fired):
    path, _ = small.by_age(tmp_path, 1, fault, diagnostics={"starts": 1}, **keys)
    refits = any(check in ("prediction", "retrospective", "stock size") for check, _ in fired)
    found = small.checks(path, refits=refits)
    assert found["is_fault"][fired].all()
    page = (tmp_path / "assessment-fit/report.html").read_text()
    assert page.count("Warning</strong>") == found["is_fault"].sum()


@slow
def test_a_short_survey_that_is_listed_first_does_not_decide_what_sets_the_size(tmp_path):
    surveys = {"new": {"month": 6}} | small.stock_assessment.SURVEYS
    quick = {"starts": 1, "peels": 1}
    path, _ = small.by_age(tmp_path, model={"surveys": surveys}, diagnostics=quick)
    new = pd.DataFrame({"year": [2024, 2025], "survey": "new", "estimate": 300, "cv": 0.5})
    rows = pd.concat([pd.read_csv(tmp_path / "surveys.csv", comment="#"), new])
    rows.to_csv(tmp_path / "surveys.csv", index=False)
    assert (
        "the data set the stock's size" in small.checks(path, refits=True)["text"]["stock size", ""]
    )


@slow
def test_the_better_of_two_modes_is_found_and_chains_start_from_both(public_data, tmp_path):
    shutil.copytree(
        public_data.parent / "cases/second-mode", tmp_path / "case", copy_function=shutil.copyfile
    )
    out = tmp_path / "fit"
    with pytest.raises(mse.RunError, match="not converged"):
        mse.condition(
            tmp_path / "case/assessment.toml", out, chains=2, warmup=20, draws=20, workers=0
        )
    assert pd.read_csv(out / "contributions.csv")["total"][0] == pytest.approx(50.9, abs=0.05)
    modes = pd.read_csv(out / "diagnostics.csv").iloc[0]
    assert modes["is_fault"]
    assert "Another mode costs 54.4" in modes["text"]


@slow
def test_iberian_sardine_is_as_stock_synthesis_finds_it(public_data, tmp_path):
    source = public_data / "assessments/ss3_iberian_sardine"
    done = mse.condition(iberian.write_assessment(source, tmp_path))
    ratio, correlation, theirs = iberian.beside_stock_synthesis(source, done.folder)
    assert ratio.between(0.8, 1.25).all()
    assert correlation > 0.9
    assert list(theirs.values()) == pytest.approx([0.94, 0.82, 0.66], abs=0.01)
    assert correlations(done.folder) == pytest.approx(theirs, abs=0.1)
    study = {"seed": 1, "draws": 200, "years": 2, "procedures": {"none": {"rule": "no_catch"}}}
    study["model"] = {"kind": "single_stock", "posterior": done.folder / "posterior.csv"}
    with pytest.raises(mse.InputError, match=r'must be 6.*Also set .*survey_unit = "billion"'):
        mse.load_study(study)
    study["model"]["options"] = {
        "oldest_age": 6,
        "curve_from": "coefficients",
        "survey_unit": "billion",
    }
    first = mse.open_results(mse.run_study(study)).sel(year=2026)
    assert first["spawning_biomass"].median().values == pytest.approx(455, rel=0.2)  # its forecast
    assert 10 < first["survey"].median().values < 30


def correlations(folder):
    rows = pd.read_csv(folder / "diagnostics.csv").query("check == 'survey error'")
    found = rows["text"].str.extract(r"with the fit is (-?\d\.\d+)")[0].astype(float)
    return dict(zip(rows["subject"], found, strict=True))


@slow
def test_cadiz_follows_its_surveys_with_automatic_weights(public_data, tmp_path):
    found = small.checks(
        cadiz.write_assessment(public_data / "cadiz-anchovy", tmp_path), refits=True
    )
    assert min(correlations(tmp_path / "assessment-fit").values()) >= 0.7
    assert found["value"]["survey error"].max() <= 0.4
    assert found["value"]["prediction", "all surveys"] <= 0.54
    assert abs(found["value"]["retrospective", ""]) <= 0.2
    assert not found["is_fault"]["sample size"].any()
    said = "the prior on survey bias sets the stock&#39;s size"
    assert said in (tmp_path / "assessment-fit/report.html").read_text()
    biomass = pd.read_csv(tmp_path / "assessment-fit/mode-series.csv", index_col="year")
    assert (
        biomass["biomass"][2023] > biomass["spawning_biomass"][2023] > 0 < biomass["recruits"][2023]
    )
