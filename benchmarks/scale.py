"""A whole run against the bare loop on the same workers, its growth with size, and its memory."""

import contextlib
import shutil
import statistics
import subprocess
import sys
from functools import partial

import mse_pipeline as mse
from benchmarks import studies
from benchmarks.loop import bare_loop
from benchmarks.measure import peak_memory, report, seconds
from mse_pipeline.execution import Run, Stages, carry_out, open_workers
from mse_pipeline.store.blocks import lay_out


class On(Stages):
    """Uses workers that are already started."""

    def __init__(self, pool):
        super().__init__()
        self.pool = pool

    def workers(self, *_):
        return contextlib.nullcontext(self.pool)


def run_seconds(plan, pool, store):
    """From an empty folder to the statistics."""
    shutil.rmtree(store, ignore_errors=True)
    return seconds(partial(carry_out, Run(plan, store), On(pool)))


def map_seconds(pool, function, shared, items):
    def work():
        for _, error in pool.map(function, shared, items):
            if isinstance(error, Exception):
                raise error

    return seconds(work)


def million(folder, keep, times=1):
    path = studies.example("sardine-anchovy", folder, keep=keep, procedures=studies.EIGHT_OMPS)
    return mse.load_study(path, draws=int(times * 1e6) // mse.load_study(path, draws=1).replicates)


def largest_process(*arguments):
    with peak_memory() as peaks:
        subprocess.run([sys.executable, "-m", "flows", *arguments], check=True, capture_output=True)
    return max(peaks.values()) / 1e9


def main(folder):
    plan, tenfold = million(folder, "statistics"), million(folder / "10", "statistics", 10)
    blocks, store = list(lay_out(plan).blocks()), folder / "store"
    print(f'{plan.replicates:,} replicates with keep = "statistics"')
    with open_workers(1) as one, open_workers(2) as two:
        for pool in (one, two):
            map_seconds(pool, bare_loop, plan, blocks[:4])
        rounds = [
            (
                map_seconds(two, bare_loop, plan, blocks),
                run_seconds(plan, two, store),
                run_seconds(plan, one, store),
            )
            for _ in range(7)
        ]
        on_two = statistics.median(whole for _, whole, _ in rounds)
        report("seconds on two workers", on_two)
        over_bare = statistics.median(whole / bare for bare, whole, _ in rounds)
        report("over the bare loop on the same two workers", over_bare, at_most=2)
        speed_up = statistics.median(alone / whole for _, whole, alone in rounds)
        report("two workers' speed over one's", speed_up, at_least=1.7)
        ratio = run_seconds(tenfold, two, folder / "tenfold") / on_two
        report("time for ten times as many, over that", ratio, at_most=11)
        empty = map_seconds(two, lambda plan, block: None, plan, blocks * 64) / (len(blocks) * 64)
        block = statistics.median(alone for _, _, alone in rounds) / len(blocks)
        report("an empty block's cost to the driver and scheduler, ms", empty * 1e3)
        report("a real block's time on a worker, ms", block * 1e3)
        report("so, workers that one scheduler can feed", block / empty)
    for each in (plan, tenfold):
        command = ["run", each.path, "--out", store, "--overwrite", f"--draws={each.study.draws}"]
        what = f"largest process of `mse run` at {each.replicates:,} replicates, GB"
        report(what, largest_process(*command), at_most=1)
