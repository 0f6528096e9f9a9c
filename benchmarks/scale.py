"""A whole run against the bare loop on the same workers, and its memory."""

import subprocess
import sys

import mse_pipeline as mse
from benchmarks import studies
from benchmarks.loop import bare_loop
from benchmarks.measure import peak_memory, report, seconds
from mse_pipeline.blocks import lay_out
from mse_pipeline.run import Run
from mse_pipeline.workers import open_workers

REPEATS = 3


def timings(plan, store, workers):
    """Best seconds of the bare loop, and of a run from creating its store to its statistics."""
    blocks = list(lay_out(plan).blocks())

    def bare():
        if errors := [error for _, error in pool.map(bare_loop, plan, blocks) if error]:
            raise errors[0]

    with open_workers(workers) as pool:
        bare()
        pairs = [
            (seconds(bare), seconds(lambda: Run(plan, f"{store}-{i}").complete(pool)))  # noqa: B023
            for i in range(REPEATS)
        ]
    return [min(each) for each in zip(*pairs, strict=True)]


def main(folder):
    path = studies.example(
        "sardine-anchovy", folder, keep="statistics", procedures=studies.EIGHT_OMPS
    )
    draws = 1_000_000 // mse.load_study(path, draws=1).replicates
    plan = mse.load_study(path, draws=draws)
    print(f'{plan.replicates:,} replicates with keep = "statistics"')
    (bare_one, one), (bare, two) = (timings(plan, folder / f"on-{n}", n) for n in (1, 2))
    report("seconds on two workers", two)
    report("over the bare loop on the same two workers", two / bare, at_most=2)
    report("two workers' speed over one's", one / two, at_least=1.7)
    report("  the same for the bare loop", bare_one / bare)
    for times in (1, 10):
        command = [sys.executable, "-m", "flows", "run", path, "--out", folder / f"memory-{times}"]
        with peak_memory() as peaks:
            subprocess.run([*command, f"--draws={draws * times}"], check=True, capture_output=True)
        what = f"largest process of `mse run` at {times * plan.replicates:,} replicates, GB"
        report(what, max(peaks.values()) / 1e9, at_most=1)
