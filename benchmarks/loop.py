"""The cost of a replicate-year, in standard normals drawn by NumPy on the same core."""

import statistics
from functools import partial

import mse_pipeline as mse
from benchmarks import studies
from benchmarks.measure import report, seconds, seconds_per_normal
from mse_pipeline.execution.choice import open_workers
from mse_pipeline.loop.closed_loop import run_loop
from mse_pipeline.loop.manager import Manager
from mse_pipeline.store.blocks import lay_out
from operating_models.south_africa.sardine_scoping.lengths import pack_lengths


def bare_loop(plan, block, elements=(), drawn=None):
    """Noise and every procedure's closed loop, with no statistics and no store."""
    scenario, seed = plan.scenarios[block.scenario], plan.study.seed
    drawn = drawn or scenario.draw(block.draws, seed, references=False)
    future = scenario.future(drawn, plan.known, plan.years, block.draws, seed)
    for index in block.procedures:
        settings = scenario.declaration, plan.known, plan.years, block.draws
        run_loop(future, Manager(plan.procedures[index].build(), *settings), elements)


def normals_per_replicate_year(plan, scenario=0):
    """The median of paired timings, of a default block and of drawing normals for about as long."""
    block = next(b for b in lay_out(plan).blocks() if b.scenario == scenario)
    drawn = plan.scenarios[scenario].draw(block.draws, plan.study.seed)

    def set_up():
        """The tables of length are reported by themselves."""
        if "west_length_sd" in drawn.at_start:
            pack_lengths(drawn.at_start)

    loop = partial(bare_loop, plan, block, plan.elements, drawn)
    loop()
    ratios = []
    for _ in range(5):
        taken = seconds(loop) - seconds(set_up)
        ratios.append(taken / seconds_per_normal(taken))
    return statistics.median(ratios) / (block.replicates * len(plan.years))


def on_a_worker(pool, plan, scenarios):
    costs = dict(pool.map(normals_per_replicate_year, plan, scenarios))
    for cost in costs.values():
        if isinstance(cost, Exception):
            raise cost
    return [costs[scenario] for scenario in scenarios]


def joined(pool, plan):
    """Each of the three models under eight procedures of its own rule, timed in turn."""
    plans = [
        plan("sardine-anchovy-2025", procedures=studies.eight("joint_candidate")),
        plan("sardine-scoping", procedures=studies.eight("scoping_candidate")),
        plan("sardine-anchovy", procedures=studies.EIGHT_OMPS),
    ]
    rounds = [[on_a_worker(pool, each, [0])[0] for each in plans] for _ in range(5)]
    report("sardine_anchovy_2025", statistics.median(each[0] for each in rounds))
    ratio = statistics.median(whole / sum(halves) for whole, *halves in rounds)
    report("  over the two models that it joins", ratio, at_most=1.1)


def main(folder):
    print(f"A replicate-year, in standard normals ({seconds_per_normal(0.5) * 1e9:.1f} ns each)")

    def plan(name, keep="statistics", procedures=None):
        path = studies.example(name, folder, keep=keep, procedures=procedures)
        return mse.load_study(path, draws=8192)

    with open_workers(1) as pool:
        joint = plan("sardine-anchovy", procedures=studies.EIGHT_OMPS)
        costs = on_a_worker(pool, joint, range(len(joint.scenarios)))
        report(
            "sardine_anchovy with joint_omp, mean of the scenarios",
            statistics.mean(costs),
            at_most=18,
        )
        report("  the dearest scenario", max(costs))
        kept = plan("sardine-anchovy", "trajectories", studies.EIGHT_OMPS)
        report("  the base scenario, recording every trajectory", *on_a_worker(pool, kept, [0]))
        for name, most in (("sardine-projection", 10), ("sardine-scoping", 100)):
            (cost,) = on_a_worker(pool, plan(name), [0])
            report(f"{name.replace('-', '_')}, the example's base scenario", cost, at_most=most)
        joined(pool, plan)
        one_fleet = mse.load_study(studies.one_fleet(folder), draws=8192)
        report(
            "single_stock, six ages and one fleet", *on_a_worker(pool, one_fleet, [0]), at_most=25
        )
        report(
            "  the example: eight ages and two fleets",
            *on_a_worker(pool, plan("single-stock"), [0]),
        )
    start = plan("sardine-scoping").scenarios[0].draw(range(2048), 1).at_start
    taken = min(seconds(partial(pack_lengths, start)) for _ in range(3))
    report(
        "sardine_scoping's tables of length, once for each draw",
        taken / 2048 / seconds_per_normal(0.5),
    )
