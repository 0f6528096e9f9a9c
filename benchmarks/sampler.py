"""NUTS against a Hessian-scaled random walk, on the same compiled log posterior and one core."""

import time

import numpy as np

import mse_pipeline as mse
from benchmarks.measure import report
from mse_pipeline.conditioning.equations.numerics import jax, jnp
from mse_pipeline.conditioning.reading.assessment_file import Sampling, load_assessment
from mse_pipeline.execution.choice import open_workers
from mse_pipeline.inputs.draws.convergence import diagnose

KEPT, THINNING = 1000, 400
"""Of the walk. A shorter one flatters it, as it has not yet found its slow directions."""


def smallest_size(chains):
    return min(diagnose(each)[1] for each in np.moveaxis(chains, 2, 0))


def rates(folder, kind):
    """The smallest bulk ESS a second. NUTS' warm-up counts against it; compiling does not."""
    path = mse.copy_example(f"{kind}-assessment", folder / kind)
    target = load_assessment(path, variants=()).variants["base"].target()
    mode, usual = target.mode(), Sampling()
    target.sample(mode, (0,), usual.warmup, 2, usual.acceptance)
    start = time.perf_counter()
    chains = [
        target.sample(mode, (1, k), usual.warmup, usual.draws, usual.acceptance)
        for k in range(usual.chains)
    ]
    nuts_seconds = time.perf_counter() - start
    proposal = 2.38 / np.sqrt(len(mode.x)) * mode.scale

    def step(now, key):
        (x, cost), (one, other) = now, jax.random.split(key)
        tried = x + proposal @ jax.random.normal(one, x.shape)
        new = target.cost(tried, target.data)
        taken = new - cost < jax.random.exponential(other)
        return (jnp.where(taken, tried, x), jnp.where(taken, new, cost)), taken

    walk = jax.jit(lambda now, key: jax.lax.scan(step, now, jax.random.split(key, THINNING)))
    last = jnp.asarray(chains[-1].x[-1])  # so it needs no burn-in
    now = last, jnp.asarray(target.gradient(last)[0])
    keys, kept, accepted = jax.random.split(jax.random.key(1), KEPT), [], []
    jax.block_until_ready(walk(now, keys[0]))
    start = time.perf_counter()
    for key in keys:
        now, taken = walk(now, key)
        kept.append(np.asarray(now[0]))
        accepted.append(np.asarray(taken))
    walk_seconds = time.perf_counter() - start
    return (
        smallest_size([chain.x for chain in chains]) / nuts_seconds,
        smallest_size([kept]) / walk_seconds,
        np.mean(accepted),
    )


def main(folder):
    print("The smallest effective sample size a second")
    with open_workers(2) as pool:
        for kind, (nuts, walk, accepted) in pool.map(rates, folder, ["anchovy", "sardine"]):
            report(f"{kind}: NUTS", nuts)
            report(f"  the random walk, which accepts {accepted:.0%}", walk)
            report("  their ratio", nuts / walk, at_least=10)
