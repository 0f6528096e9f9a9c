"""Compiled code is never older than its source, wherever the cache can or cannot be written."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import operating_models
from operating_models.biology.variation import lognormal
from operating_models.kernel import kernel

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
        (tmp_path / package / "__init__.py").write_text("import operating_models.sources")
        (tmp_path / package / "loops.py").write_text(KERNEL)
        (tmp_path / package / "steps.py").write_text(STEP.format(2))
    for name in ("kernel.py", "sources.py"):
        shutil.copy(Path(operating_models.__file__).with_name(name), tmp_path / "operating_models")
    return tmp_path


def start(site, code):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    environment |= {"HOME": str(site / "home"), "XDG_CACHE_HOME": str(site / "home/cache")}
    command = [sys.executable, "-Bc", code]
    return subprocess.Popen(command, cwd=site, env=environment, stdout=subprocess.PIPE)


def printed(process):
    numbers = tuple(map(float, process.communicate()[0].split()))
    assert process.returncode == 0
    return numbers


def result(site, package="operating_models", factor=2, before=""):
    """What the kernel gives with this factor in its step, and whether it came from the cache."""
    (site / package / "steps.py").write_text(STEP.format(factor))
    code = f"from {package}.loops import run; print(run(1.0), len(run.stats.cache_hits))"
    return printed(start(site, before + code))


def test_only_our_own_kernels_are_in_the_hashed_folder():
    def double(x):
        return 2 * x

    assert Path(lognormal.stats.cache_path).parent.name.startswith("kernels-")
    assert kernel(double).stats.cache_path is None
    assert "kernels-" not in numba.njit(cache=True)(double).stats.cache_path


@pytest.mark.slow
@pytest.mark.parametrize(("package", "hits"), [("operating_models", 1), ("plug_in", 0)])
def test_a_step_changes_where_the_package_is_read_only(site, package, hits):
    for folder in ("operating_models", "plug_in"):
        (site / folder / "__pycache__").touch()  # a file in the folder's place stops even root
    assert [result(site, package, factor) for factor in (2, 3, 3)] == [(2, 0), (3, 0), (3, hits)]


@pytest.mark.slow
def test_no_folder_can_be_written(site):
    for folder in ("operating_models/__pycache__", "home"):
        (site / folder).touch()
    assert result(site) == (2, 0)


@pytest.mark.slow
def test_a_step_that_is_edited_after_the_import_is_not_saved_as_the_old_one(site):
    edit = f"open('operating_models/steps.py', 'w').write({STEP.format(3)!r}); "
    assert result(site, before=f"import operating_models.kernel; {edit}") == (3, 0)
    assert result(site) == (2, 0)


@pytest.mark.slow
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


@pytest.mark.slow
def test_two_processes_compile_at_once(site):
    code = "from operating_models.loops import run; print({})"
    processes = [start(site, code.format(call)) for call in ("run(1.5)", "run(3)")]
    assert [printed(process) for process in processes] == [(3,), (6,)]
    assert printed(start(site, code.format("run(1.5), run(3)"))) == (3, 6)


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["other types", "cut short"])
def test_code_that_is_damaged_or_was_saved_for_other_types_is_not_run(site, damage):
    code = "from operating_models.loops import run; print(run(1.5), run(3))"
    assert printed(start(site, code)) == (3, 6)
    of_floats, of_integers = sorted(site.rglob("*.nbc"))
    of_floats.write_bytes(of_integers.read_bytes() if damage == "other types" else b"")
    assert printed(start(site, code)) == (3, 6)
