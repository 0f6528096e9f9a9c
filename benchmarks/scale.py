"""A whole run against the bare loop on the same workers, and its memory."""

import subprocess
import sys
import tempfile
from functools import partial

import mse_pipeline as mse
from benchmarks import studies
from benchmarks.loop import bare_loop
from benchmarks.measure import peak_memory, report, seconds
from mse_pipeline.blocks import lay_out
from mse_pipeline.run import Run
from mse_pipeline.workers import open_workers

REPEATS = 3


def timings(plan, folder):
    """Best seconds of the bare loop, and of a run from an empty folder to its statistics."""
    blocks, best = list(lay_out(plan).blocks()), {}

    def bare(pool, blocks=blocks):
        if errors := [error for _, error in pool.map(bare_loop, plan, blocks) if error]:
            raise errors[0]

    def whole(pool):
        Run(plan, tempfile.mkdtemp(dir=folder)).complete(pool)

    with open_workers(1) as one, open_workers(2) as two:
        for pool in (one, two):
            bare(pool, blocks[:4])
        for _ in range(REPEATS):
            for name, work in {
                "bare": partial(bare, two),
                1: partial(whole, one),
                2: partial(whole, two),
            }.items():
                best[name] = min(seconds(work), best.get(name, float("inf")))
    return best


def main(folder):
    path = studies.example(
        "sardine-anchovy", folder, keep="statistics", procedures=studies.EIGHT_OMPS
    )
    draws = 1_000_000 // mse.load_study(path, draws=1).replicates
    plan = mse.load_study(path, draws=draws)
    print(f'{plan.replicates:,} replicates with keep = "statistics"')
    best = timings(plan, folder)
    report("seconds on two workers", best[2])
    report("over the bare loop on the same two workers", best[2] / best["bare"], at_most=2)
    report("two workers' speed over one's", best[1] / best[2], at_least=1.7)
    for times in (1, 10):
        command = [sys.executable, "-m", "flows", "run", path, "--out", folder / f"memory-{times}"]
        with peak_memory() as peaks:
            subprocess.run([*command, f"--draws={draws * times}"], check=True, capture_output=True)
        what = f"largest process of `mse run` at {times * plan.replicates:,} replicates, GB"
        report(what, max(peaks.values()) / 1e9, at_most=1)
    for keep in ("statistics", "trajectories"):
        store = folder / "memory-1"
        if keep == "trajectories":
            path = studies.example(
                "sardine-anchovy", folder, keep=keep, procedures=studies.EIGHT_OMPS
            )
            mse.run_study(mse.load_study(path, draws=draws), store := folder / "kept")
        with peak_memory() as peaks:
            command = [
                sys.executable,
                "-m",
                "flows",
                "report",
                store,
                "--out",
                folder / "report.html",
            ]
            subprocess.run(command, check=True, capture_output=True)
        report(
            f"`mse report` on {plan.replicates:,} replicates with {keep}, GB",
            max(peaks.values()) / 1e9,
            at_most=1,
        )
