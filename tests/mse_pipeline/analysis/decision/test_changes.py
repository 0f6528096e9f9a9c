"""A change between dated runs has its own error, and a changed verdict is told."""

import shutil

import numpy as np
import pandas as pd
import pytest

import mse_pipeline as mse
from flows.cli import main
from tests.mse_pipeline.analysis.decision.toy import CATCH, constant, toy

FINAL = {"kind": "level", "variable": "spawning_biomass", "over_years": "final"}


def two_runs(folder, mortality=0.3, **changes):
    """The row of the changes for one procedure's final spawners, and both runs' values by draw."""
    by_draw = []
    for rate, settings in ((0.2, {}), (mortality, changes)):
        study = toy(
            values={"recruitment_sd": 0.5, "mortality": rate},
            procedures=constant(1),
            statistics={"final": FINAL},
            **{"draws": 40, "years": 4} | settings,
        )
        results = mse.open_results(mse.run_study(study, folder, workers=0, dated=True))
        by_draw.append(results["spawning_biomass"].values[0, 0, :, -1].astype(float))
    (table,) = map(pd.read_csv, folder.glob("*-changes.csv"))
    return table.set_index("scenario").loc["weighted"], *by_draw


def error_of(values):
    return values.std(ddof=1) / np.sqrt(len(values))


def test_runs_with_one_seed_have_a_paired_error(tmp_path):
    row, before, after = two_runs(tmp_path)
    assert row["change"] == pytest.approx((after - before).mean(), rel=1e-4)
    assert row["standard_error"] == pytest.approx(error_of(after - before), rel=1e-4)


def test_runs_with_other_seeds_have_both_their_errors(tmp_path):
    row, before, after = two_runs(tmp_path, seed=2)
    both = np.hypot(error_of(before), error_of(after))
    assert row["standard_error"] == pytest.approx(both, rel=1e-4)


def test_only_the_added_draws_give_a_longer_run_its_error(tmp_path):
    """With twice the draws, the change is half the gap between the means of the two halves."""
    row, before, after = two_runs(tmp_path, mortality=0.2, draws=80)
    half_the_gap = np.hypot(error_of(before), error_of(after[40:])) / 2
    assert row["standard_error"] == pytest.approx(half_the_gap, rel=0.03)


def test_a_changed_verdict_is_told(tmp_path, caplog):
    for most in (3, 4, 1.5):
        assert "verdict" not in caplog.text
        goal = {"maximise": "catch", "limits": {"catch": {"at_most": most}}}
        study = toy(procedures=constant(1, 2), statistics={"catch": CATCH}, tuning=goal)
        mse.run_study(study, tmp_path, workers=0, dated=True)
    assert "the best procedure was c2, and is now c1. These now fail" in caplog.text


@pytest.mark.slow
def test_the_case_of_a_higher_mortality(public_data, tmp_path, capsys):
    folder = shutil.copytree(public_data.parent / "cases/changes-error", tmp_path / "case")
    run = ["run", f"{folder}/study.toml", "--dated", f"--out={tmp_path}/runs", "--no-prefect"]
    assert main(run) == 0
    posterior = folder / "posterior.csv"
    posterior.write_text(posterior.read_text().replace("lognormal,0.6,", "lognormal,0.7,"))
    assert main(run) == 0
    assert "The verdict has changed" in capsys.readouterr().out
    (table,) = map(pd.read_csv, tmp_path.glob("runs/*-changes.csv"))
    row = table.set_index(["scenario", "procedure", "statistic"]).loc["base", "escapement", "catch"]
    assert row["standard_error"] == pytest.approx(0.45, abs=0.05)
