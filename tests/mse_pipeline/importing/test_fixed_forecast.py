"""What a source's forecast fixes holds under every procedure, and its own F stands beside ours."""

import numpy as np
import pytest

import mse_pipeline as mse
from mse_pipeline.importing import fishing
from mse_pipeline.importing.description import Choices
from mse_pipeline.importing.run import read_assessment
from mse_pipeline.loop import Manager, run_loop
from tests.mse_pipeline.importing.invented_ss3 import START, Stock, write_run
from tests.mse_pipeline.importing.test_stock_synthesis import edit, said
from tests.mse_pipeline.loop.bare import summed

FLEETS = "trawl_north", "longline"
UNLIKE = (0.05, 0.12), (0.06, 0.1)
HIGHER = ((0.3, 0.2),)


def read(folder):
    return read_assessment(folder, Choices())


def add_derived(folder, *rows):
    edit(folder / "Report.sso", r"^(Label Value StdDev)$", "\n".join([r"\1", *rows]))


def mark(folder, *by_year):
    """Write the forecast's report, with C for each fleet whose catch or F was an input."""
    rows = [
        f"1 {year} 3 1 1 90 90 40 0.4 7 " + " ".join(f"5 5 5 2 2 2 0.1 {m}" for m in marks)
        for year, marks in enumerate(by_year, START)
    ]
    (folder / "Forecast-report.sso").write_text("\n".join(rows))


def kinds(assessment):
    return [sorted(table) for table in fishing.known_limits(assessment).values()]


def runs_of(study, years):
    """Each procedure's trajectories in the base case."""
    plan = mse.load_study(study, draws=4)
    scenario = plan.scenarios[0]
    draws = range(4)
    years = plan.years[:years]
    future = scenario.future(scenario.draw(draws, 1, False), plan.known, years, draws, 1)
    return {
        procedure.name: run_loop(
            future,
            Manager(procedure.build(), scenario.declaration, plan.known, years, draws),
            plan.elements,
        )
        for procedure in plan.procedures
    }


@pytest.mark.parametrize(
    ("first_f", "years"),
    [
        ((), 0),
        (UNLIKE, 2),
        (HIGHER, 1),
        (((0.13, 0.13 / 1.5), (0.14, 0.14 / 1.5), (0.1495, 0.1495 / 1.5)), 0),  # a control rule
    ],
)
def test_fixed_years_are_told_from_the_fs(tmp_path, first_f, years):
    assessment = read(write_run(tmp_path, first_f=first_f, hessian=False))
    course = Stock(first_f=first_f).course
    known = fishing.known_limits(assessment)
    assert list(known) == list(range(START, START + years))
    for year, table in known.items():
        expected = dict(zip(FLEETS, course[year, 1]["dead*wt"] / 1000, strict=True))
        assert table == {"tac": pytest.approx(expected, rel=1e-5)}
    shares = assessment.fishery["fishing"].max(["season", "group", "age"]).values.ravel()
    assert not years or shares[0] / shares[1] == pytest.approx(1.5, rel=0.01)


def test_the_error_of_a_catch_tells_whether_it_or_its_f_is_fixed(tmp_path):
    write_run(tmp_path, first_f=UNLIKE)
    add_derived(tmp_path, f"ForeCatch_{START} 900 0.001", f"ForeCatch_{START + 1} 900 140")
    assert kinds(read(tmp_path)) == [["tac"], ["target_f"]]


@pytest.mark.parametrize(
    ("marks", "basis", "expected", "words"),
    [
        ("RR RR RR RR RR", 2, [], ""),
        ("CC CC CC RR RR", 2, [["tac"]] * 3, ""),
        ("CC RR RR RR RR", 99, [["target_f"]], ""),
        ("CR RR RR RR RR", 2, [["tac", "target_f"]], ""),
        (
            "CC RC RR RR RR",
            2,
            [["tac"]],
            "From 2022, the forecast fixes some catch or F of longline",
        ),
        ("CC CC CC CC CC", 2, [["tac"]] * 2, "Only the first 2 are taken to be decided"),
        ("CC CC CC CC CC", 99, [], ""),
    ],
)
def test_the_forecasts_own_report_says_what_is_fixed(tmp_path, marks, basis, expected, words):
    mark(write_run(tmp_path), *marks.split())
    (tmp_path / "forecast.ss").write_text(f"{basis} # basis for input Fcast catch")
    assessment = read(tmp_path)
    assert kinds(assessment) == expected
    assert not words or said(assessment, words)


def declare_bycatch(folder):
    edit(folder / "Report.sso", r"^2 1 -1 1 LongLine", "2 2 -1 1 LongLine")
    return folder


def test_which_fleets_are_bycatch(tmp_path):
    assert read(declare_bycatch(write_run(tmp_path / "new"))).bycatch_fleets == ("longline",)
    old = write_run(tmp_path / "old", version="3.24")
    edit(
        old / "Report.sso", "^fleet_names", "Catch_error(-1_for_bycatch_only): 0.1 -1\nfleet_names"
    )
    assert read(old).bycatch_fleets == ("longline",)
    mark(write_run(tmp_path / "marked"), *["RC"] * 5)
    assert read(tmp_path / "marked").bycatch_fleets == ("longline",)
    scaled_with_the_rest = declare_bycatch(write_run(tmp_path / "scaled", first_f=HIGHER))
    assert read(scaled_with_the_rest).bycatch_fleets == ()


@pytest.mark.slow
def test_every_procedure_keeps_what_the_forecast_fixes(tmp_path):
    source = declare_bycatch(write_run(tmp_path / "run", first_f=((0.25, 0.04), (0.2, 0.1))))
    course = Stock(first_f=((0.25, 0.04), (0.2, 0.1))).course
    study = mse.import_assessment(source, tmp_path / "study").study
    runs = runs_of(study, 4)
    for run in runs.values():
        for index in (0, 1):
            expected = course[START + index, 1]["dead*wt"][0] / 1000
            np.testing.assert_allclose(run["catch[trawl_north]"][index], expected, rtol=1e-4)
        f = run["fleet_fishing_mortality[longline]"][:, 0]
        np.testing.assert_allclose(f, [0.04, 0.1, 0.1, 0.1], rtol=0.01)
    assert not runs["no_catch"]["catch[trawl_north]"][2:].any()
    tac = summed(runs["index_rule"], "tac")
    assert (np.abs(tac[2] / tac[1] - 1) < 0.2001).all()
    last_tac = mse.load_study(study).known.history[START - 1]["tac"]
    assert last_tac == pytest.approx(course[START - 1, 1]["dead*wt"][0] / 1000, rel=1e-3)


@pytest.mark.parametrize(
    ("basis", "reported", "words"),
    [
        ("_abs_F;_with_F=Exploit(bio)", 0.125, "an exploitation rate"),
        ("(F)/(Fmsy);_with_F=Z-M;_for_ages_3_6", 0.5, "the mean of ages 3-6, weighted by numbers"),
        ("(F)/(F40%SPR);_with_F=sum(full_Fs)", 0.625, "the sum of the fleets'"),
    ],
)
def test_the_runs_own_f_is_given_beside_ours(tmp_path, basis, reported, words):
    edit(write_run(tmp_path) / "Report.sso", "^F_report_basis: .*", f"F_report_basis: {basis}")
    add_derived(tmp_path, f"F_{START - 1} {reported} 0", "annF_SPR 0.2 0", "annF_MSY 0.25 0")
    assessment = read(tmp_path)
    text = fishing.findings(assessment)["Scale of F"]
    assert f"The source's own is {words}" in text
    assert f"0.1250 in {START - 1}. Its F at MSY, 0.25," in text
    assert fishing.files(assessment)["f_scales.csv"].endswith(",0.125\n")


@pytest.mark.slow
def test_an_ices_intermediate_year_is_decided(public_data):
    assessment = read(public_data / "assessments" / "ices_icelandic_haddock")
    assert list(fishing.known_limits(assessment)) == [assessment.start_year]


def case(public_data, name):
    folder = public_data.parent / "cases" / name / "run"
    if not folder.is_dir():
        pytest.skip("the case is not there")
    return folder


@pytest.mark.slow
def test_lingcods_first_two_catches_are_fixed(public_data):
    known = fishing.known_limits(read(case(public_data, "fixed-first-catch")))
    totals = {year: sum(table["tac"].values()) for year, table in known.items()}
    assert totals == pytest.approx({2017: 0.75, 2018: 0.75}, rel=1e-5)


@pytest.mark.slow
def test_red_snappers_shrimp_bycatch_is_held(public_data):
    assessment = read(case(public_data, "bycatch-follows-tac"))
    np.testing.assert_allclose(fishing.bycatch_f(assessment)["shr_w"], 0.153699, rtol=1e-5)


@pytest.mark.slow
def test_southern_hakes_own_f_is_given(public_data):
    assessment = read(case(public_data, "mean-f-scale"))
    assert assessment.source_f.by_year[2020] == pytest.approx(0.1210, abs=5e-5)
