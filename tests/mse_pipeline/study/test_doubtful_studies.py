"""Studies that are valid, and whose results would mislead without a warning or a gap."""

import pytest

import mse_pipeline as mse
from flows.cli import main
from tests.studies import EXAMPLE_STUDIES, PLAIN, SMALL, plain_study, run, small_study, with_rule

FISHED = (
    PLAIN.replace("survey_sd = 0", "survey_sd = 0.1")
    + """
[procedures.it]
rule = "hockey_stick"
parameters = { survey = "survey", closed_up_to = 20, slope = 0.2 }

[procedures.fixed]
rule = "constant_catch"
parameters = { catch = 10 }

[statistics.risk]
kind = "ever_below"
variable = "spawning_biomass"
threshold = 25

[known.2019]
survey = 90
"""
)


@pytest.mark.parametrize(
    ("old", "new", "doubt"),
    [
        ("[10, 20, 30]", "[0.01, 0.02, 0.03]", "model: weight is at most 0.03 g"),
        ("[10, 20, 30]", "[0.01, 0.02, 0.03]", "statistics.risk: compares spawning_biomass with"),
        ("threshold = 25", "threshold = 25000", "statistics.risk: compares"),
        ("threshold = 25", "threshold = 0.025", "statistics.risk: compares"),
        ("catch = 10", "catch = 10000", "procedures.fixed: its largest limit is 1e+04 kt"),
        ("catch = 10", "catch = 0.01", "its largest limit is 0.01 kt"),
        ("closed_up_to = 20", "closed_up_to = 20000", "it allows no catch until"),
        ("survey = 90", "survey = 90000", "known: the last real survey is 90000"),
        ("numbers = [2, 1]", "numbers = [2e6, 1e6]", "unlike any real one"),
    ],
)
def test_check_says_when_values_are_orders_of_magnitude_apart(tmp_path, capsys, old, new, doubt):
    assert main(["check", str(plain_study(tmp_path, text=FISHED))]) == 0
    assert capsys.readouterr().err == ""
    assert main(["check", str(plain_study(tmp_path, text=FISHED.replace(old, new)))]) == 0
    assert doubt in capsys.readouterr().err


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
