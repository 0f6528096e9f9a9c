"""What a user waits for: whole commands on the sardine-anchovy example, against yardsticks."""

import os
import shutil
import statistics
import subprocess
import sys
import tomllib
from functools import partial

import mse_pipeline as mse
from benchmarks.measure import report, seconds, seconds_per_normal
from tests.flows.processes import mse_up

ROUNDS = 3
IMPORTS = "import numpy, numba, xarray, zarr, pandas, pydantic"
EMPTY_FLOW = "import flows; from prefect import flow; flow(lambda: None, name='empty')()"


def python(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    patient = {"PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "180"}
    subprocess.run(command, env=os.environ | patient | environment, capture_output=True, check=True)


def compare(what, work, yardstick, unit, target, before=lambda: None):
    """The median of paired runs."""
    pairs = [(before(), yardstick(), seconds(work))[1:] for _ in range(ROUNDS)]
    taken = statistics.median(ours for _, ours in pairs)
    ratio = statistics.median(ours / theirs for theirs, ours in pairs)
    report(f"{what} ({taken:.3g} s), in {unit}", ratio, at_most=target)


def imports():
    return seconds(partial(python, "-c", IMPORTS))


def empty_flow():
    return seconds(partial(python, "-c", EMPTY_FLOW))


def normals(plan):
    """The time to draw one for each of its replicate-years."""
    return lambda: seconds_per_normal(0.5) * plan.replicates * len(plan.years)


def command(*arguments, **environment):
    return partial(python, "-m", "flows", *arguments, **environment)


def main(folder):
    print("Whole commands. I is importing the libraries, and P is an empty Prefect flow")
    study, store = mse.copy_example("sardine-anchovy", folder), folder / "results.zarr"
    clear, run = partial(shutil.rmtree, store, True), ["run", study, "--out", store]
    command(*run, "--no-prefect")()
    compare("mse run --no-prefect", command(*run, "--no-prefect"), imports, "I", 4.5, clear)
    caches = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), str(folder / "caches"))

    def forget():
        clear()
        shutil.rmtree(folder / "caches", True)

    first = command(*run, "--no-prefect", **caches)
    compare("  the first time, compiling", first, imports, "I", None, forget)
    empty_flow()  # which builds Prefect's database
    compare("mse run", command(*run), empty_flow, "P", 1.15, clear)
    with mse_up(folder):
        compare("mse run, with mse up running", command(*run), imports, "I", None, clear)
    for name, arguments, target in (
        ("report", [store, "--out", folder / "report.html"], None),
        ("stats", [store], None),
        ("check", [study], None),
        ("tune", [study, "--no-prefect"], 9),
    ):
        compare(f"mse {name}", command(name, *arguments), imports, "I", target)
    in_a_warm_process(study, store, folder)


def in_a_warm_process(study, store, folder):
    clear, unit = partial(shutil.rmtree, store, True), "normals"
    yardstick = normals(mse.load_study(study))
    mse.run_study(study)
    compare("run_study again", partial(mse.run_study, study, store), yardstick, unit, None, clear)
    compare("  with no store", partial(mse.run_study, study), yardstick, unit, None)
    single = tomllib.loads((path := mse.copy_example("single-stock", folder / "one")).read_text())
    single["model"]["posterior"] = path.with_name("posterior.csv")
    single |= {"years": 20, "scenarios": None, "tuning": None}
    single["procedures"] = {"one": single["procedures"]["hockey_stick"]}
    mse.run_study(single)
    what = "  1,000 replicates of single_stock"
    compare(what, partial(mse.run_study, single, store), imports, "I", None, clear)
    compare("    with no store", partial(mse.run_study, single), imports, "I", None)
