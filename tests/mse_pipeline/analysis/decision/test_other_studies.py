"""A store answers for another study file only if that would simulate the same futures."""

import pytest

import mse_pipeline as mse
from flows.cli import main
from tests.studies import NO_CATCH, SCENARIOS, SMALL, small_study

GOAL = '[tuning]\nmaximise = "catch"\nlimits.risk.at_most = 1\n'


@pytest.mark.parametrize("command", ["report", "verdict", "sensitivity", "stats"])
@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (SCENARIOS, "[scenarios.base]\n", "scenarios.poor is gone"),
        ("multiplier = 0.5", "multiplier = 0.1", "multiplier was 0.5, is 0.1"),
        ("weight = 0.5", "weight = 0", "weight of poor was 0.333333, is 0"),
        (NO_CATCH, "", "procedures.none is gone"),
        ("0.05, 0.2", "0.05", "procedures.omp.grid.beta was"),
        ("years = 5", "years = 9", "years was 5, is 9"),
    ],
    ids=["scenario", "change", "weight", "procedure", "grid", "years"],
)
def test_another_study_is_refused(small_store, tmp_path, capsys, command, old, new, cause):
    study = small_study(tmp_path, SMALL.replace(old, new) + GOAL)
    out = [f"--out={tmp_path / 'report.html'}"] if command == "report" else []
    status = main([command, str(small_store), f"--study={study}", *out])
    if command == "stats" and old not in (
        SCENARIOS,
        "weight = 0.5",
    ):  # it takes only the file's statistics
        assert status == 0
        return
    assert status == 2
    said = " ".join(capsys.readouterr().err.split())
    assert cause in said
    assert "`mse run " in said


def test_a_study_whose_posterior_has_changed_is_refused(small_store, tmp_path):
    study = small_study(tmp_path, SMALL + GOAL, seed=99, draws=1000)
    assert mse.verdict(small_store, study=study).best == "omp[beta=0.2]"
    posterior = tmp_path / "posterior.csv"
    posterior.write_text(posterior.read_text().replace("0.89", "0.98"))
    with pytest.raises(mse.InputError, match=r"posterior\.csv has changed"):
        mse.verdict(small_store, study=study)
