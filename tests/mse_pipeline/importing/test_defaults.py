"""What an import settles for itself: the scale, the start, Blim, recruitment and a safe F."""

import tomllib
from functools import cached_property

import numpy as np
import pandas as pd
import pytest

import mse_pipeline as mse
from flows.cli import main
from mse_pipeline.importing import recruitment, yardsticks
from mse_pipeline.importing.description import Choices
from mse_pipeline.importing.run import read_assessment
from mse_pipeline.importing.stock import stock_of
from tests.mse_pipeline.importing import invented_ices as ices, invented_ss3 as ss3
from tests.mse_pipeline.importing.ices_checks import assert_invented, said
from tests.mse_pipeline.importing.invented_ices import NAMES, START, STOCK

TABLES = STOCK.tables
COUNTS = "numbers", "catch_numbers", "landed_numbers"


def changed(**tables):
    """The invented stock with other tables, from which its history then follows."""

    class Changed(ices.Stock):
        @cached_property
        def tables(self):
            return TABLES | tables

    return Changed()


def rerun(recruits=None, fishing=TABLES["fishing"]):
    """The invented stock with other recruits or F."""
    numbers = TABLES["numbers"].copy()
    numbers[1] = numbers[1] if recruits is None else recruits
    rate = TABLES["mortality"] + fishing
    for year in ices.YEARS[1:]:
        left = (numbers * np.exp(-rate)).loc[year - 1].to_numpy()
        numbers.loc[year] = ices.aged(left, numbers.loc[year, 1])
    caught = numbers * fishing / rate * (1 - np.exp(-rate))
    landed = caught * [0.2, 0.7, 1, 1, 1, 1]
    return changed(numbers=numbers, fishing=fishing, catch_numbers=caught, landed_numbers=landed)


def read(source, **choices):
    return read_assessment(source, Choices(**choices))


def written(done):
    return tomllib.loads(done.study.read_text())


def in_millions(folder, weight=1):
    tables = {name: TABLES[name] / 1000 for name in COUNTS}
    tables |= {name: table * weight for name, table in TABLES.items() if "weight" in name}
    return ices.write_taf(folder, changed(**tables))


def test_a_guess_that_gives_a_tiny_or_a_vast_stock_is_refused(tmp_path):
    with pytest.raises(mse.InputError, match=r"at most 61\.7 t.*--numbers-in ones\|thousands"):
        mse.import_assessment(in_millions(tmp_path / "small"), tmp_path / "out")
    vast = ices.write_taf(tmp_path / "vast", changed(**{n: TABLES[n] * 1000 for n in COUNTS}))
    (vast / "output/summary.csv").unlink()
    with pytest.raises(mse.InputError, match=r"so large.*--numbers-in"):
        mse.import_assessment(vast, tmp_path / "out", mean_f="2-4")
    assert_invented(read(vast, numbers_in="ones", mean_f=(2, 4)))
    with pytest.raises(mse.InputError, match=r"--numbers-in: .*'million'"):
        mse.import_assessment(vast, tmp_path / "out", numbers_in="million")


@pytest.mark.parametrize("weight", [1, 4])
def test_numbers_in_millions_leave_a_cods_weights_in_kilograms(tmp_path, weight):
    assessment = read(in_millions(tmp_path, weight), numbers_in="millions")
    expected = STOCK.history["spawning_biomass"] * weight
    np.testing.assert_allclose(assessment.history["spawning_biomass"], expected, rtol=1e-6)
    assert not assessment.scale_is_guessed
    assert said(assessment, "ASSUMED for the weights,")


def test_a_label_states_the_scale(tmp_path):
    summary = in_millions(tmp_path) / "output/summary.csv"
    assert read(tmp_path).scale_is_guessed
    summary.write_text(summary.read_text().replace("SSB,", "SSB (t),"))
    assert not read(tmp_path).scale_is_guessed


def test_a_stock_synthesis_run_in_millions(tmp_path):
    usual = read(ss3.write_run(tmp_path / "usual"))
    source = ss3.write_run(tmp_path / "small", unfished_recruits=50)
    with pytest.raises(mse.InputError, match="--numbers-in"):
        mse.import_assessment(source, tmp_path / "out")
    scaled = read(source, numbers_in="millions")
    pd.testing.assert_frame_equal(scaled.history, usual.history, rtol=1e-4)
    pd.testing.assert_frame_equal(scaled.forecast.expected, usual.forecast.expected, rtol=1e-4)
    assert scaled.curve.parameters == pytest.approx(usual.curve.parameters, rel=1e-4)


LATE_MATURITY = np.array([0, 0.1, 0.4, 0.8, 1, 1])


def with_start_year(folder, reported=None, **rows):
    """TAF tables with no F before spawning, some of which have a row for the start year."""
    stock = changed(f_before=0 * TABLES["f_before"])
    ices.write_taf(folder, stock)
    for name, row in rows.items():
        table = stock.tables[name].copy()
        table.loc[START] = row
        ices.write_table(folder / f"{NAMES[name][1]}.csv", table)
    if reported:
        with (folder / "output/summary.csv").open("a") as summary:
            summary.write(f"{START},NA,{1000 * reported},NA,NA,NA,NA\n")
    return folder


def starting_spawners(maturity):
    alive = np.nan_to_num(STOCK.survivors) * np.exp(-0.25 * TABLES["mortality"].iloc[-1])
    return (alive * TABLES["weight"].iloc[-1] * maturity).sum() / 1e3


@pytest.mark.slow
def test_the_first_year_has_its_own_biology_and_the_next_do_not(tmp_path):
    own = starting_spawners(LATE_MATURITY)
    source = with_start_year(tmp_path / "in", own, maturity=LATE_MATURITY)
    study = tmp_path / "study.toml"
    main(["import", str(source), "--out", str(tmp_path), "--biology-years", "2015-2017"])
    study.write_text(study.read_text().replace("years = 25", "years = 6"))
    options = mse.load_study(study).study.model.options
    assert options["biology_years"] == [2015, 2016, 2017]
    mse.run_study(study, tmp_path / "results.zarr", workers=0)
    results = mse.open_results(tmp_path / "results.zarr").sel(scenario="base", procedure="f_msy")
    spawners = results["spawning_biomass"].load()
    assert spawners.sel(year=START).median() == pytest.approx(own, rel=0.002)
    share = (spawners / results["biomass"]).median("draw")
    assert share[0] < 0.8 * share[1]


def test_without_its_own_biology_the_first_year_has_the_last(tmp_path):
    assessment = read(with_start_year(tmp_path))
    assert stock_of(assessment, None, None).options["start_biology_year"] == START - 1
    assert f"to {starting_spawners(TABLES['maturity'].iloc[-1]):.4g} kt" in assessment.start


def test_an_flstock_keeps_the_biology_of_the_start_year(tmp_path):
    maturity = TABLES["maturity"].copy()
    maturity.loc[START] = LATE_MATURITY
    saved = ices.flstock(mat=ices.quant(maturity))
    output = read(ices.write_flstock(tmp_path / "stock.rds", saved)).start_biology
    expected = 1e3 * TABLES["weight"].iloc[-1] * LATE_MATURITY
    np.testing.assert_allclose(output["spawning_output"].sel(year=START)[0], expected)


def test_stock_synthesis_resamples_the_biology_of_chosen_years(tmp_path):
    assessment = read(ss3.write_run(tmp_path), biology_years=(2013, 2015))
    options = stock_of(assessment, None, None).options
    assert (options["biology_years"], options["start_biology_year"]) == ([2013, 2014, 2015], 2021)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"numbers": 1.4 * STOCK.survivors}, "hold 1.4 times the spawners that survive from 2020"),
        ({"maturity": LATE_MATURITY, "reported": 55}, "is 55 kt, but the study would start from"),
        ({"reported": 30}, "is 30 kt, but the study would start from"),
        ({"maturity": LATE_MATURITY / 2}, "does not follow from the history"),
    ],
)
def test_a_start_that_does_not_follow_is_refused(tmp_path, start, message):
    with pytest.raises(mse.InputError, match=message):
        read(with_start_year(tmp_path, **start))


@pytest.mark.parametrize(("hinge", "expected"), [(40, [40]), (1, [])])
def test_a_hinge_counts_only_if_the_recruits_show_it(hinge, expected):
    spawners = np.linspace(10, 100, 40)
    noise = np.random.default_rng(1).lognormal(0, 0.2, 40)
    seen = pd.DataFrame({"spawners": spawners, "recruits": np.minimum(spawners / hinge, 1) * noise})
    assert [value for value, _ in yardsticks._hinge(seen)] == pytest.approx(expected, rel=0.15)


def test_poor_years_are_found_often_and_seldom_by_chance():
    noise = np.random.default_rng(1).normal(0, 0.5, (200, 35))
    halved = noise + np.log(0.5) * (np.arange(35) >= 23)
    by_chance, shifted = (
        np.array([recruitment.poor_years(row - row.mean()) for row in rows])
        for rows in (noise, halved)
    )
    assert (by_chance > 0).mean() < 0.06
    assert (shifted > 0).mean() > 0.8
    assert np.median(shifted) == 12
    recovered = np.r_[np.full(20, 0.3), np.full(15, -0.5), np.full(5, 0.3)] + noise[0, 0] / 100
    assert recruitment.poor_years(recovered) == 0


def typical_recruits(study):
    """By scenario, the median of the second year's recruits, in thousands."""
    study.write_text(study.read_text().replace("years = 25", "years = 6"))
    store = study.with_name("results.zarr")
    mse.run_study(mse.load_study(study, draws=400), store, workers=0)
    recruits = mse.open_results(store)["recruits"].isel(procedure=0, year=1).load()
    return 1e6 * recruits.median("draw").to_series()


@pytest.mark.slow
def test_the_base_case_follows_recruits_that_have_fallen(tmp_path):
    recruits = TABLES["numbers"][1] * np.where(np.array(ices.YEARS) > 2010, 0.3, 1)
    source = ices.write_taf(tmp_path / "in", rerun(recruits))
    done = mse.import_assessment(source, tmp_path, recruitment="constant", blim=5, trigger=8)
    assert said(done, "Since 2011")
    study = written(done)
    assert study["procedures"]["ices_rule"]["parameters"]["trigger"] == 8
    assert {study["statistics"][name]["threshold"] for name in ("risk", "early_risk")} == {5}
    typical = typical_recruits(done.study)
    assert typical["base"] == pytest.approx(np.exp(np.log(recruits[-10:]).mean()), rel=0.07)
    assert typical["whole_history"] > 1.3 * typical["base"]
    assert stock_of(read(source), "constant", (2001, 2020)).whole_history is None


def test_a_short_collapse_sets_the_level_of_recruits_and_not_their_spread(tmp_path):
    recruits = TABLES["numbers"][1] * np.where(np.array(ices.YEARS) > 2014, 0.1, 1)
    stock = stock_of(read(ices.write_taf(tmp_path, rerun(recruits))), "constant", None)
    curve = stock.curve.parameters
    level = np.median(curve["constant_recruits"] * curve["recruitment_multiplier"])
    assert 1e6 * level == pytest.approx(np.exp(np.log(recruits[-6:]).mean()), rel=0.01)
    assert np.median(curve["recruitment_sd"]) == pytest.approx(
        np.log(recruits[1:14]).std(), rel=0.15
    )


def test_an_assessments_own_curve_takes_the_level_of_chosen_years(tmp_path):
    assessment = read(ss3.write_run(tmp_path, curve=4))
    curve = stock_of(assessment, None, (2012, 2017)).curve.parameters
    level = np.exp(np.log(assessment.history["recruits"].loc[2012:2017]).mean())
    ours = np.median(curve["constant_recruits"] * curve["recruitment_multiplier"])
    assert ours == pytest.approx(level, rel=1e-3)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"blim": 30_000}, "--blim: found 30000, but .* Give it in kt"),
        ({"trigger": float("nan")}, "--trigger: found nan"),
        ({"blim": 30, "trigger": 20}, "--trigger that is at least --blim"),
        ({"biology_years": "2018-2021"}, "within the assessment's, 2001-2020"),
        ({"recruitment_years": (1998, 2018)}, "within the assessment's, 2001-2021"),
        ({"recruitment_years": "2018-2020"}, "has 3 years of recruits"),
        ({"recruitment_years": "recent"}, "first and last year, as in 1998-2018"),
    ],
)
def test_choices_that_cannot_be_right(tmp_path, choices, message):
    with pytest.raises(mse.InputError, match=message):
        mse.import_assessment(ices.write_taf(tmp_path / "in"), tmp_path / "out", **choices)


@pytest.mark.slow
def test_the_advised_f_is_the_largest_that_passes_in_a_run(tmp_path):
    done = mse.import_assessment(ices.write_taf(tmp_path / "in"), tmp_path, blim=55)
    parameters = written(done)["procedures"]["ices_rule"]["parameters"]
    assert (
        0.1
        <= parameters["target_f"]
        < written(done)["procedures"]["f_msy"]["parameters"]["target_f"]
    )
    with done.study.open("a") as study:
        study.write(
            '[procedures.bolder]\nrule = "ices_advice"\n'
            f"parameters = {{ target_f = {parameters['target_f'] + 0.01}, trigger = 77 }}\n"
        )
    statistics = mse.run_study(done.study, tmp_path / "results.zarr", workers=0)
    risk = statistics["risk"].sel(scenario="base").to_series()
    assert risk["ices_rule"] <= 0.05 < risk["bolder"]


@pytest.mark.slow
def test_no_rule_is_offered_as_safe_where_none_is_and_a_closure_stops_no_rule(tmp_path):
    fishing = TABLES["fishing"].copy()
    fishing.loc[2020] = 0
    stock = rerun(fishing=fishing)
    done = mse.import_assessment(ices.write_taf(tmp_path / "in", stock), tmp_path, blim=500)
    study = written(done)
    assert said(done, "No F is safe")
    assert [*study["procedures"]] == ["no_catch", "f_msy", "index_rule"]
    assert said(done, "kt in 2019, for the last TAC")
    last = pytest.approx(stock.history["catch"][2019], rel=1e-3)
    assert study["known"]["2020"]["tac"] == last
    assert pd.read_csv(tmp_path / "advice.csv")["tac"].item() == last
    mse.load_study(done.study)
