"""What is compiled and imported at start-up."""

import os
import re
import subprocess
import sys

import mse_pipeline as mse
from benchmarks.measure import report


def output_of(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return done.stdout + done.stderr


def main(folder):
    print("Start-up")
    study = mse.copy_example("sardine-anchovy", folder / "start")
    run = [
        "-m",
        "flows",
        "run",
        study,
        "--out",
        folder / "start.zarr",
        "--no-prefect",
        "--overwrite",
    ]
    cache = {
        "NUMBA_CACHE_DIR": str(folder / "kernels"),
        "NUMBA_DEBUG_CACHE": "1",
        "PYTHONUNBUFFERED": "1",
    }
    first, second = (output_of(*run, **cache).count("data saved") for _ in range(2))
    report("kernels compiled by a first run of the example", first, at_least=1)
    report("by a second", second, at_most=0)
    imported = output_of("-X", "importtime", "-m", "flows", "--help")
    heavy = re.findall(r"(?m)\|\s+(prefect|numba)\b", imported)
    report("modules of Prefect or numba that `mse --help` imports", len(heavy), at_most=0)
