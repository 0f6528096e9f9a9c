"""Compiled code is never older than its source, wherever the cache can or cannot be written."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import operating_models

STEP = "from operating_models.kernel import step\n@step\ndef scaled(x): return {} * x\n"
KERNEL = """
from operating_models.kernel import exp, kernel
from . import steps

@kernel
def run(x): return steps.scaled(x) * exp(0.0)
"""


@pytest.fixture
def site(tmp_path):
    """The kernels' machinery with no model, so that there is little to compile."""
    for package in ("operating_models", "plug_in"):
        (tmp_path / package).mkdir()
        (tmp_path / package / "__init__.py").touch()
        (tmp_path / package / "loops.py").write_text(KERNEL)
    for file in Path(operating_models.__file__).parent.glob("kernel*.py"):
        shutil.copy(file, tmp_path / "operating_models")
    return tmp_path


def result(site, package, factor):
    """With whether it came from the cache."""
    (site / package / "steps.py").write_text(STEP.format(factor))
    code = f"from {package}.loops import run; print(run(1.0), len(run.stats.cache_hits))"
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    environment |= {"HOME": str(site / "home"), "XDG_CACHE_HOME": str(site / "home/cache")}
    printed = subprocess.check_output([sys.executable, "-Bc", code], cwd=site, env=environment)
    return tuple(map(float, printed.split()))


@pytest.mark.parametrize("package", ["operating_models", "plug_in"])
def test_a_step_changes_where_the_package_is_read_only(site, package):
    for each in ("operating_models", "plug_in"):
        (site / each / "__pycache__").touch()  # a file in the folder's place stops even root
    assert [result(site, package, factor) for factor in (2, 3, 3)] == [(2, 0), (3, 0), (3, 1)]


def test_no_folder_can_be_written(site):
    for each in ("operating_models/__pycache__", "home"):
        (site / each).touch()
    assert result(site, "operating_models", 2) == (2, 0)


def test_a_step_serves_a_record_and_a_longer_one_without_a_warning():
    code = """if True:
        import numba, numpy as np
        from operating_models.kernel import step
        first = step(lambda record: record.a)
        for fields in ("a", "ab"):
            records = np.full(1, len(fields), [(name, float) for name in fields])
            print(numba.njit(lambda each: first(each[0]))(records))
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (done.stdout.split(), done.stderr) == (["1.0", "2.0"], "")


def test_code_that_was_saved_for_other_types_is_not_run(site):
    (site / "operating_models/steps.py").write_text(STEP.format(2))
    code = "from operating_models.loops import run; print(run(1.5), run(3))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(site / "cache")}
    command = [sys.executable, "-Bc", code]
    subprocess.run(command, cwd=site, env=environment, check=True)
    of_floats, of_integers = sorted(site.rglob("*.nbc"))
    shutil.copy(of_integers, of_floats)
    assert subprocess.check_output(command, cwd=site, env=environment).split() == [b"3.0", b"6.0"]
