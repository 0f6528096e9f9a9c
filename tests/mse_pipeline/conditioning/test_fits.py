"""Small fits, from their files to a projection."""

import re
import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest
import tomli_w
import xarray as xr

import mse_pipeline as mse
from tests.browser import browser_page
from tests.flows import processes
from tests.flows.test_schedule import artifacts, ended, trigger
from tests.mse_pipeline.conditioning import small
from tests.mse_pipeline.conditioning.simulated import ANCHOVY
from tests.studies import EXAMPLES

pytestmark = pytest.mark.slow

# A few years say too little of these for short chains to converge.
KNOWN = {
    name: {"fixed": ANCHOVY[name]}
    for name in ("growth_slope", "age_at_zero", "length_sd", "catch_slope", "survey_width")
}


def series(folder):
    return xr.load_dataset(folder / "fit.nc", group="series")


def study_for(folder, kind, **changes):
    """The example's study, with `changes` in its `[model]`."""
    mse.copy_example(f"{kind}-assessment", folder / "example")
    table = tomllib.loads((EXAMPLES / f"{kind}-assessment" / "study.toml").read_text())
    table["model"]["posterior"][1]["file"] = "example/others.csv"
    table["model"] |= changes
    table["accept"] = ["unconverged"]  # the chains are short
    (folder / "study.toml").write_text(tomli_w.dumps(table | {"draws": 64, "years": 2}))
    return folder / "study.toml"


def test_from_both_assessments_to_a_joint_projection(tmp_path, caplog):
    tables = small.simulated_tables("anchovy", small.YEARS["sardine"])
    anchovy = small.assessment(
        tmp_path / "a", "anchovy", tables, {"first_year": 2001}, name="<b>A</b>", priors=KNOWN
    )
    assert mse.condition(anchovy, workers=0).converged
    assert mse.condition(anchovy, workers=0).unchanged
    with pytest.raises(mse.InputError, match="other inputs"):
        mse.condition(anchovy, seed=5)
    with warnings.catch_warnings(action="ignore"):
        import arviz
    draws = arviz.from_netcdf(tmp_path / "a/assessment-fit/fit.nc")
    low, high = np.percentile(draws.posterior["asymptotic_length"], [0.1, 99.9])
    assert low < 11.1 < high < low + 1
    assert draws.sample_stats["diverging"].shape == (4, 1000)

    tables = small.simulated_tables("sardine")
    tables["bycatch"] = pd.read_csv(
        EXAMPLES / "sardine-assessment/bycatch.csv", comment="#"
    ).to_dict("records")
    thresholds = {"west_threshold": {"series": "biomass", "years": [2003, 2004], "factor": 0.5}}
    sardine = small.assessment(
        tmp_path,
        "sardine",
        tables,
        joint={"anchovy": "a/assessment-fit", "bycatch": "bycatch.csv"},
        projection={"thresholds": thresholds, "exclude_years": {"west": [2002]}},
    )
    arguments = ["condition", sardine, "--chains=2", "--warmup=40", "--draws=32", "--workers=1"]
    assert "NOT CONVERGED" in processes.mse(*arguments, status=1).stdout
    with browser_page("file://") as (page, problems):
        page.goto((tmp_path / "assessment-fit/report.html").as_uri())
        assert "NOT CONVERGED" in page.inner_text("#verdict")
        assert page.evaluate("[...document.images].filter(i => i.naturalWidth > 500).length") == 6
        page.goto((tmp_path / "a/assessment-fit/report.html").as_uri())
        assert page.inner_text("h1") == "<b>A</b>"
    assert not problems

    with pytest.raises(mse.InputError, match="mean_curves: must not hold anchovy"):
        mse.load_study(study_for(tmp_path, "sardine"))
    with pytest.raises(mse.InputError, match="leads into 2013"):
        mse.load_study(study_for(tmp_path, "sardine", options={}, start_year=2016))
    # With no recruits, the first harvest rate is the catch over the fit's last biomass.
    constants = {f"{stock}_recruitment_multiplier": 0 for stock in ("west", "south", "anchovy")}
    constants |= {"small_sardine_share_low": 0, "small_sardine_share_high": 0.07}
    study = study_for(
        tmp_path, "sardine", options={}, set=constants, posterior="assessment-fit/posterior.csv"
    )
    statistics = mse.run_study(study, tmp_path / "store", workers=0)
    assert "NOT CONVERGED" in statistics.attrs["posterior_origin"]
    first = mse.open_results(tmp_path / "store").isel(scenario=0, procedure=1).sel(year=2013)
    ours, theirs = series(tmp_path / "assessment-fit"), series(tmp_path / "a/assessment-fit")
    for catch, rate, fitted in (
        (first["sardine_catch"].sum("area"), first["sardine_harvest_rate"], ours),
        (first["anchovy_catch"], first["anchovy_harvest_rate"], theirs),
    ):
        last = fitted["biomass"].isel(year=-1).sum("area").values.ravel()[:64]
        np.testing.assert_allclose(np.sort(catch / rate), np.sort(last), rtol=1e-5)
    expected = ours["biomass"].sel(year=[2003, 2004]).sum("area").mean("year").values.ravel() / 2
    np.testing.assert_allclose(
        np.sort(first["parameters"].sel(parameter="west_threshold")), np.sort(expected)
    )

    table = tomllib.loads((EXAMPLES / "sardine-projection/study.toml").read_text())
    table["model"] = {"kind": "sardine_projection", "posterior": "assessment-fit/posterior.csv"}
    kept = {key: table[key] for key in ("seed", "draws", "years", "model", "procedures")}
    study.write_text(tomli_w.dumps(kept | {"accept": ["unconverged"]}))
    assert mse.load_study(study).years[0] == 2013
    assert "on another scale" not in caplog.text
    table = tomllib.loads(study.read_text())
    table["model"]["options"] = {"biomass": "as_surveyed"}
    study.write_text(tomli_w.dumps(table))
    mse.load_study(study)
    assert "on another scale" in caplog.text


def test_a_schedule_chains_conditioning_evaluation_and_advice(tmp_path):
    thresholds = {"anchovy_threshold": {"series": "biomass", "years": [1995, 1999], "factor": 0.1}}
    tables = small.simulated_tables("anchovy")
    older = {name: [row for row in rows if row["year"] < 2003] for name, rows in tables.items()}
    path = small.assessment(
        tmp_path, "anchovy", older, priors=KNOWN, projection={"thresholds": thresholds}
    )
    study = study_for(tmp_path, "anchovy")
    header = "year,sardine_survey,anchovy_survey,sardine_tac,anchovy_tac\n"
    (data := tmp_path / "records.csv").write_text(f"{header}2002,900,2000,90,300\n")
    advice = ["--procedure", procedure := "omp[alpha=0.4]", "--data", data]
    arguments = ["schedule", study, "--cron=0 0 29 2 *", "--assessment", path, "--workers=0"]
    assert "--data" in processes.mse(*arguments, *advice[:2], status=2).stderr
    with processes.mse_up(tmp_path) as (api, _):
        processes.mse(*arguments, *advice)
        assert ended(api, trigger(api))["state_name"] == "Completed"
        small.assessment(
            tmp_path, "anchovy", tables, priors=KNOWN, projection={"thresholds": thresholds}
        )
        stale = ended(api, trigger(api))["state"]
        assert stale["type"] == "FAILED"
        assert "limits for 2003, but the evaluation begins in 2004" in stale["message"]
        data.write_text(data.read_text() + "2003,800,1500,90,280\n")
        assert (last := ended(api, trigger(api)))["state_name"] == "Advised"
        assert "Initial limits for 2004" in artifacts(api, last)["advice"]["data"]
    first, second = sorted((tmp_path / "study-runs").glob("*-advice-*"))
    assert first.name.endswith("Z-advice-2003-initial.txt")
    assert second.read_text().startswith(f"{mse.advise(study, procedure, data)}\n")
    assert mse.open_runs(tmp_path / "study-runs")["year"].values.tolist() == [2003, 2004, 2005]


def test_surveys_and_catches_alone_and_a_catch_that_cannot_be_supplied(tmp_path):
    tables = small.simulated_tables("anchovy")
    tables = {
        "catches": tables["catches"],
        "surveys": [r for r in tables["surveys"] if r["survey"] == "november"],
    }
    tables["catches"][0]["catch"] = 2000
    priors = {"initial_numbers": {"fixed": [50, 140, 350]}}
    path = small.assessment(tmp_path, "anchovy", tables, priors=priors)
    done = mse.condition(path, mode_only=True, workers=0)
    assert re.search(r"SHORTFALL: .anchovy catch in 1995, quarter 1: only \d+", done.summary)
    assert "cannot supply" in (done.folder / "report.html").read_text()


def test_the_mean_curve_is_handed_over_as_a_median(tmp_path):
    priors = {
        "steepness": {"fixed": 0.5},
        "capacity": {"fixed": 5000},
        "recruitment_variance": {"fixed": 0.5},
    }
    path = small.assessment(tmp_path, "anchovy", small.simulated_tables("anchovy"), priors=priors)
    with pytest.raises(mse.RunError, match="not converged"):
        mse.condition(path, chains=2, warmup=30, draws=10, workers=0)
    draws, fitted = (
        mse.read_draws(tmp_path / "assessment-fit/posterior.csv"),
        series(tmp_path / "assessment-fit"),
    )
    alive = np.exp(-1.2 * np.arange(1, 5)) / [1, 1, 1, 1 - np.exp(-1.2)]
    per_recruit = sum(share * draws[f"anchovy_weight[{a}]"] for a, share in enumerate(alive, 1))
    a, b = (draws[f"anchovy_beverton_holt_{letter}"].values for letter in "ab")
    np.testing.assert_allclose(a * 5000 / (b + 5000) * per_recruit, 5000 * np.exp(-0.25))
    spawners, recruits = (
        fitted[name].values[:, :, 0, 7].ravel() for name in ("spawning_biomass", "recruits")
    )
    residual = np.log(recruits * (b + spawners) / (a * spawners)) / 0.5**0.5
    np.testing.assert_allclose(draws["anchovy_recruitment_residual"], residual)


def test_a_joint_fit_answers_for_its_anchovy_fit(tmp_path):
    projection = {"thresholds": {"risk_threshold": {"series": "biomass", "years": [2003, 2004]}}}
    tables = small.simulated_tables("anchovy", small.YEARS["sardine"])
    anchovy = small.assessment(
        tmp_path / "a", "anchovy", tables, {"first_year": 2001}, projection=projection
    )
    with pytest.raises(mse.RunError, match="not converged"):
        mse.condition(anchovy, chains=2, warmup=30, draws=10, workers=0)

    def sardine(**keys):
        tables, joint = small.simulated_tables("sardine"), {"anchovy": "a/assessment-fit"}
        return small.assessment(tmp_path, "sardine", tables, joint=joint, **keys)

    with pytest.raises(mse.InputError, match="risk_threshold: is the anchovy fit's name too"):
        mse.condition(sardine(projection=projection), workers=0)
    with pytest.raises(mse.RunError, match="not converged"):
        mse.condition(sardine(), chains=2, warmup=20, draws=8, workers=0)
    report = (tmp_path / "assessment-fit/report.html").read_text()
    assert "the anchovy fit has not converged" in report


def test_a_fit_by_length_is_handed_over_to_the_general_model(tmp_path):
    tables, general = (
        small.simulated_tables("anchovy"),
        {"model": "single_stock", "average_years": 1},
    )
    path = small.assessment(
        tmp_path, "anchovy", tables, {"last_recruits": True}, projection=general
    )
    with pytest.raises(mse.RunError, match="not converged"):
        mse.condition(path, chains=2, warmup=30, draws=10, workers=0)
    options = {"oldest_age": 4, "curve_from": "coefficients", "survey_lag": 0}
    model = {"kind": "single_stock", "posterior": tmp_path / "assessment-fit/posterior.csv"}
    rule = {"rule": "fixed_fraction", "parameters": {"survey": "survey", "fraction": 0.1}}
    study = {"seed": 1, "draws": 20, "years": 2, "procedures": {"tenth": rule}}
    study["accept"] = ["unconverged"]
    first = mse.open_results(mse.run_study(study | {"model": model | {"options": options}})).sel(
        year=2004
    )
    last = series(tmp_path / "assessment-fit").isel(year=-1, cohort=-1)
    for name in ("biomass", "spawning_biomass", "recruits"):
        ours, fitted = (np.sort(each[name].values.ravel()) for each in (first, last))
        np.testing.assert_allclose(ours, fitted, rtol=1e-5)
    seen = [row["estimate"] for row in tables["surveys"] if row["survey"] == "november"]
    np.testing.assert_allclose(first["tac"], seen[-1] / 10, rtol=1e-4)
