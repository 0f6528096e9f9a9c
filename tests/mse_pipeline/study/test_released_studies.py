"""Released studies keep their results. `means.json` has the released ones, for 8 draws."""

import json
import shutil
from pathlib import Path

import pytest

import mse_pipeline as mse
from tests.studies import run


@pytest.mark.parametrize(
    "name", ["sardine-anchovy", "sardine-projection", "sardine-scoping", "single-stock-by-numbers"]
)
def test_a_released_study_keeps_its_results(tmp_path, name):
    shutil.unpack_archive(Path(__file__).with_name("released-studies.tar.gz"), tmp_path)
    study = tmp_path / name / "study.toml"
    study.write_text(study.read_text().replace("draws = 1000", "draws = 8"))
    results = mse.open_results(run(study))
    expected = json.loads(study.with_name("means.json").read_text())
    # A flag that a rule does not report was stored as 0.
    found = {each: results[each].astype(float).fillna(0).mean().values for each in expected}
    assert found == pytest.approx(expected, rel=1e-7)
