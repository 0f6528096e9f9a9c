"""A million replicates by the command, and one more procedure added to them."""

import shutil
import statistics

import mse_pipeline as mse
from benchmarks import studies
from benchmarks.commands import ROUNDS, command, normals
from benchmarks.measure import peak_memory, report, seconds

NINTH = '[procedures.ninth]\nrule = "joint_omp"\nparameters = { beta = 0.07 }\n'
DRAWS = 1_000_000 // 64


def run_seconds(study, store, draws, *flags, afresh=True):
    if afresh:
        shutil.rmtree(store, ignore_errors=True)
    return seconds(command("run", study, "--out", store, f"--draws={draws}", *flags))


def beyond_the_start(study, store, *flags):
    """The start is the same command with one draw."""
    start = run_seconds(study, store, 1, *flags)
    return run_seconds(study, store, DRAWS, *flags) - start


def main(folder):
    print("A million replicates of the sardine-anchovy example, beyond the command's start")
    for keep, count in (("statistics", ROUNDS), ("trajectories", 1)):  # the second writes 5 GB
        eight = studies.example("sardine-anchovy", folder, keep=keep)
        nine, store = eight.with_name("nine.toml"), folder / "results.zarr"
        nine.write_text(f"{eight.read_text()}\n{NINTH}")
        yardstick = normals(mse.load_study(eight, draws=DRAWS))
        run_seconds(eight, store, 1)  # which compiles, and builds Prefect's database
        for flags in ([], ["--no-prefect"]) if keep == "statistics" else ([],):
            with peak_memory() as peaks:
                times = [
                    (beyond_the_start(eight, store, *flags), yardstick()) for _ in range(count)
                ]
            taken = statistics.median(ours for ours, _ in times)
            cost = statistics.median(ours / theirs for ours, theirs in times)
            what = " ".join([f"keeping {keep}", *flags])
            report(
                f"{what} ({taken:.3g} s), in normals", cost, at_most={"statistics": 35}.get(keep)
            )
            report("  largest process, GB", max(peaks.values()) / 1e9, at_most=1)
        rounds = []
        for _ in range(count):
            start = run_seconds(nine, store, 1, "--no-prefect")
            whole = run_seconds(nine, store, DRAWS, "--no-prefect") - start
            run_seconds(eight, store, DRAWS, "--no-prefect")
            added = run_seconds(nine, store, DRAWS, "--no-prefect", afresh=False) - start
            rounds.append((added, added / whole))
        added, share = map(statistics.median, zip(*rounds, strict=True))
        report(
            f"adding a ninth procedure ({added:.3g} s), over running all nine", share, at_most=1 / 3
        )
        shutil.rmtree(store)
