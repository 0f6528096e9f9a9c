import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import mse_pipeline as mse

ROOT = Path(__file__).parent.parent


@pytest.mark.slow
def test_the_wheel_runs_the_example_elsewhere(tmp_path):
    build = [
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "--target=wheel",
        f"--directory={tmp_path}",
    ]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    script = """if True:
        import flows.cli, management_procedures, mse_pipeline, operating_models, os
        for package in (flows, management_procedures, mse_pipeline, operating_models):
            assert package.__file__.startswith(os.environ["PYTHONPATH"])
        assert flows.cli.main("example sardine-anchovy here".split()) == 0
        run = "run here/study.toml --out s.zarr --draws 3 --no-prefect --workers 0"
        assert flows.cli.main(run.split()) == 0
    """
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert mse.open_results(tmp_path / "s.zarr")["sardine_biomass"].shape == (8, 8, 3, 21, 2)
