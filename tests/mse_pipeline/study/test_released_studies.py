"""Released studies keep their results. `means.json` has the released ones, for 8 draws."""

import json
import shutil
import tomllib
from pathlib import Path

import pytest

import mse_pipeline as mse

# These studies give no starting residual. It was then taken as 0, and is now drawn.
RESIDUALS = {
    "sardine-anchovy": [],
    "sardine-projection": ["west_recruitment_residual", "south_recruitment_residual"],
    "sardine-scoping": ["cts_recruitment_residual", "wts_recruitment_residual"],
    "single-stock-by-numbers": ["recruitment_residual"],
}


@pytest.mark.parametrize("name", RESIDUALS)
def test_a_released_study_keeps_its_results(tmp_path, monkeypatch, name):
    shutil.unpack_archive(Path(__file__).with_name("released-studies.tar.gz"), tmp_path)
    monkeypatch.chdir(tmp_path / name)
    study = tomllib.loads(Path("study.toml").read_text()) | {"draws": 8}
    study["model"]["set"] = dict.fromkeys(RESIDUALS[name], 0) | study["model"].get("set", {})
    results = mse.open_results(mse.run_study(study))
    expected = json.loads(Path("means.json").read_text())
    if name == "single-stock-by-numbers":
        del expected["low_biomass"]  # `piecewise_rate` now raises it along its whole ramp
    # A flag that a rule does not report was stored as 0.
    found = {each: results[each].astype(float).fillna(0).mean().values for each in expected}
    assert found == pytest.approx(expected, rel=1e-7)
