"""Against published figures, brute force, and cases worked by hand."""

import math

import numpy as np
import pandas as pd
import pytest

import mse_pipeline as mse
from flows.cli import main
from mse_pipeline.conditioning.equations import curves, handover
from operating_models.south_africa.sardine_anchovy.parameters import PERIODS


def test_the_hockey_stick_is_the_best_on_a_dense_grid():
    rng = np.random.default_rng(1)
    spawners = rng.lognormal(3, 1, (30, 20))
    recruits = 10 * np.minimum(spawners / 20, 1) * rng.lognormal(0, 0.6, spawners.shape)
    found = curves.hockey_stick(spawners, recruits, np.ones(20, bool))
    for s, r, sd in zip(spawners, recruits, found["recruitment_sd"], strict=True):
        hinges = np.geomspace(s.min(), s.max(), 20_000)[:, None]
        assert sd == pytest.approx(
            np.log(r / np.minimum(s / hinges, 1)).std(axis=1).min(), rel=1e-4
        )


def test_the_south_african_curves(public_data, tmp_path):
    series = pd.read_csv(public_data / "south-africa" / "ssb-recruits-1984-2019.csv").query(
        "year <= 2018"
    )
    west, south = (series[series["stockid"] == s].set_index("year") for s in ("SARDSAW", "SARDSAS"))
    effective = {
        "spawners": (west["ssb"] + 0.08 * south["ssb"]) / 1e3,
        "recruits": west["recruits"] / 1e9,
    }
    pd.DataFrame(effective).to_csv(file := tmp_path / "west.csv")
    found = list(mse.fit_recruitment(file, exclude=range(2000, 2003)).values())
    assert found[:2] == pytest.approx([15.6, 21.2], rel=0.005)
    assert found[2:4] == pytest.approx([0.82, 0.25], abs=0.005)
    found = list(mse.fit_recruitment(file, exclude=range(2000, 2005)).values())
    assert [round(v, d) for v, d in zip(found, (1, 1, 2), strict=False)] == [15.6, 21.3, 0.85]
    (recruits := south["recruits"] / 1e9).to_csv(file)
    found = mse.fit_recruitment(file, "two_step", exclude=recruits.index[recruits < 0.1])
    assert list(found.values()) == pytest.approx([4 / 28, 0.89, 0.85, 2.92, 0.20], abs=0.006)


def test_the_bias_prior(tmp_path):
    """Plain trapezia do not give the paper's -0.310, 0.094 and 0.227."""
    assert list(mse.survey_bias().values()) == pytest.approx([-0.349, 0.111, 0.277], abs=0.002)
    (file := tmp_path / "f.csv").write_text(
        "factor,minimum,lower,upper,maximum,nature\nx,1,1,2,2,Constant"
    )
    variance = 2 * math.log(2) ** 2 - 4 * math.log(2) + 2 - (2 * math.log(2) - 1) ** 2
    assert list(mse.survey_bias(file).values()) == pytest.approx(
        [-math.log(1.5), variance**0.5, 0], abs=1e-3
    )


def test_an_error_factor_counts_once(tmp_path):
    rows = "factor,minimum,lower,upper,maximum,nature\n" + "x,1,1,2,2,constant\n" * 2
    (tmp_path / "f.csv").write_text(rows)
    with pytest.raises(mse.InputError, match="repeats line 2"):
        mse.survey_bias(tmp_path / "f.csv")


def test_an_excluded_year_may_have_no_estimate(tmp_path):
    rows = "year,spawners,recruits\n2001,10,4\n2002,30,9\n2003,50,7\n"
    (tmp_path / "a.csv").write_text(rows)
    (tmp_path / "b.csv").write_text(rows + "2000,20,NA\n")
    expected = mse.fit_recruitment(tmp_path / "a.csv")
    assert mse.fit_recruitment(tmp_path / "b.csv", exclude=[2000]) == expected


def test_acoustic_biomass_by_hand(tmp_path, capsys):
    files = {
        "strata": "stratum,area\nA,100\n",
        "trawls": "trawl,species,length,number,weight\n"
        "1,sardine,10,3,1\n1,sardine,20,1,2\n1,Anchovy,10,9,1\n",
        "intervals": "stratum,transect,distance,nasc,trawl\nA,1,5,100,1\nA,1,5,300,1\nA,2,30,0,\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    sardine = (3 * 10 ** ((-13.21 - 14.9) / 10) + 10 ** ((-13.21 - 14.9 * math.log10(20)) / 10)) / 4
    per_echo = 3 / (4 * math.pi * 1852**2 * (3 * sardine + 10 ** ((-21.12 - 12.15) / 10)))
    found = mse.survey_biomass(**{name: tmp_path / name for name in files}).set_index(
        ["species", "stratum"]
    )
    # An echo of 200 for 10 miles and 0 for 30 is 50, with variance 2 (1500^2 + 1500^2) / 40^2.
    biomass = 50 * per_echo * 100 * 1852**2 / 1e6
    assert found.loc["sardine", "total"].tolist() == pytest.approx([biomass, 75 / 50])
    assert found.loc["anchovy", "total"]["biomass"] == pytest.approx(biomass / 3)
    (tmp_path / "intervals").write_text(files["intervals"].replace("A,2", "A,1"))
    assert main(["calculate", "biomass", *(f"--{name}={tmp_path / name}" for name in files)]) == 2
    assert "two transects" in capsys.readouterr().err


def test_the_regression_of_survey_variance():
    abundance = np.array([[10, 20, 50.0]])
    found = handover.variance_regression(np.sqrt(0.1 + 2 / abundance[0]), abundance)
    assert {k: v.item() for k, v in found.items()} == pytest.approx(
        {"cap": 0.3, "intercept": 0.1, "slope": 2}
    )
    assert (
        handover.variance_regression(np.sqrt(2 / abundance[0] - 0.03), abundance)["intercept"] == 0
    )


def test_a_survey_does_not_grow_precise_as_its_stock_falls():
    found = handover.variance_regression(np.sqrt([0.1, 0.2, 0.6]), np.array([[10, 20, 50.0]]))
    assert (found["slope"].item(), found["intercept"].item()) == pytest.approx((0, 0.3))


def test_what_ties_the_species_by_hand():
    nan, e = math.nan, math.e
    sardine = {
        "survey_residual": [1, 1, nan],
        "recruit_survey_residual": [nan, 1, -2],
        "recruits": [2, 4],
        "recruits_at_survey": [9, 1, 3],
    }
    anchovy = {
        "survey_residual": [1, 0, 5],
        "recruit_survey_residual": [nan, -1, 2],
        "recruits": [10, 10],
        "recruits_at_survey": [9, 10, 10],
    }
    landings = {period: {2001: 0.2 / e, 2002: 0.6 * e} for period in PERIODS} | {
        "jan_may": {2001: 0.1 * e**2, 2002: 0.2 / e**2}
    }
    arrays = (
        {name: np.array([values]) for name, values in each.items()} for each in (sardine, anchovy)
    )
    found = handover.between_species(*arrays, range(2000, 2003), landings)
    expected = {
        "survey_correlation": 0.5**0.5,
        "recruit_survey_correlation": -1,
        "bycatch_constant[jan_may]": 0.5,
        "bycatch_sd[jan_may]": 2,
        "bycatch_constant[may]": 2,
        "bycatch_sd[may]": 1,
        "bycatch_correlation[may]": -1,
        "bycatch_correlation[jun]": 1,
    }
    assert {name: found[name].item() for name in expected} == pytest.approx(expected)
