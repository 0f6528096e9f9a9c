"""Studies that are valid, and whose results would mislead without a warning or a gap."""

import pytest

import mse_pipeline as mse
from flows.cli import main
from tests.studies import EXAMPLE_STUDIES, PLAIN, SMALL, plain_study, run, small_study, with_rule


@pytest.mark.parametrize("name", EXAMPLE_STUDIES)
def test_the_examples_raise_no_doubt(tmp_path, capsys, name):
    assert main(["check", str(mse.copy_example(name, tmp_path))]) == 0
    assert capsys.readouterr().err == ""


LOW_RUN = '\n[statistics.low]\nkind = "longest_run"\nvariable = "sardine_low_biomass"\n'


def test_a_flag_that_a_rule_never_reports_gives_no_score(tmp_path):
    store = run(study := small_study(tmp_path, SMALL + LOW_RUN))
    again = mse.compute_statistics(mse.open_results(store), study)
    for found in (mse.open_statistics(store), again):
        assert found["low"].sel(procedure="none").isnull().all()
        assert found["low"].drop_sel(procedure="none").notnull().all()
        assert found["catch"].notnull().all()
    assert mse.write_report(store, tmp_path / "report.html").exists()


def test_a_flag_that_a_rule_gives_only_when_raised_counts_as_down(tmp_path):
    body = """
low = observed.last("sardine_survey") < 1e-3
return {"anchovy_tac": 50.0} | ({"sardine_low_biomass": low} if low.any() else {})
"""
    study = with_rule(tmp_path, body, keep='"statistics"')
    study.write_text(study.read_text() + LOW_RUN)
    assert (mse.open_statistics(run(study))["low"].sel(procedure="mine") == 0).all()


def variability(folder, span):
    text = PLAIN.replace("years = 4", 'years = 8\nkeep = "statistics"') + (
        '[procedures.it]\nrule = "timetable"\nparameters.limits = { '
        + ", ".join(f"{2020 + k} = {{ tac = {4 + 2 * (k % 2)} }}" for k in range(8))
        + f' }}\n[statistics.change]\nkind = "variability"\nvariable = "tac"\n{span}\n'
    )
    found = mse.open_statistics(run(plain_study(folder, text=text)))
    return found["change"].sel(procedure="it", scenario="base").item()


@pytest.mark.parametrize("last", [2022, 2024, 2026])
def test_variability_does_not_depend_on_its_span(tmp_path, last):
    assert variability(tmp_path, f"to_year = {last}") == pytest.approx(2 / 5)


@pytest.mark.parametrize("span", ["from_year = 2027", "from_year = 2022\nto_year = 2022"])
def test_variability_over_one_year_is_refused(tmp_path, span):
    with pytest.raises(mse.InputError, match="needs at least 2 years"):
        variability(tmp_path, span)
