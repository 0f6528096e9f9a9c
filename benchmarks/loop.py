"""The cost of a replicate-year, in standard normals drawn by NumPy on the same core."""

import statistics
from functools import partial

import mse_pipeline as mse
from benchmarks import studies
from benchmarks.measure import report, seconds, seconds_per_normal
from mse_pipeline.blocks import lay_out
from mse_pipeline.closed_loop import make_future, run_loop
from mse_pipeline.manager import Manager


def bare_loop(plan, block, elements=(), drawn=None):
    """Noise and every procedure's closed loop, with no statistics and no store."""
    scenario, seed = plan.scenarios[block.scenario], plan.study.seed
    drawn = drawn or scenario.draw(block.draws, seed)
    future = make_future(scenario, drawn, plan.known, plan.years, block.draws, seed)
    for index in block.procedures:
        settings = scenario.declaration, plan.known, plan.years, block.draws
        run_loop(future, partial(Manager, plan.candidates[index].build(), *settings), elements)


def normals_per_replicate_year(plan, scenario=0):
    """The median of paired timings, of a default block and of drawing normals for about as long."""
    block = next(b for b in lay_out(plan).blocks() if b.scenario == scenario)
    drawn = plan.scenarios[scenario].draw(block.draws, plan.study.seed)
    loop = partial(bare_loop, plan, block, plan.elements, drawn)
    loop()
    ratios = [(taken := seconds(loop)) / seconds_per_normal(taken) for _ in range(9)]
    return statistics.median(ratios) / (block.replicates * len(plan.years))


def main(folder):
    print(f"A replicate-year, in standard normals ({seconds_per_normal(0.5) * 1e9:.1f} ns each)")
    for keep in ("statistics", "trajectories"):
        path = studies.example("sardine-anchovy", folder, keep=keep, procedures=studies.EIGHT_OMPS)
        plan = mse.load_study(path, draws=8192)
        if keep == "statistics":
            costs = [normals_per_replicate_year(plan, s) for s in range(len(plan.scenarios))]
            report("sardine_anchovy with joint_omp, base scenario", costs[0], at_most=20)
            report("  its dearest scenario", max(costs), at_most=20)
        else:
            report("  base scenario, recording every trajectory", normals_per_replicate_year(plan))
