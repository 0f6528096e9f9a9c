"""The sampler, on posteriors whose answer is known."""

import numpy as np
import pytest
from scipy import signal, special, stats

from mse_pipeline.conditioning.equations.inference import Mode, Target, rescaling
from mse_pipeline.conditioning.equations.numerics import jax, jnp
from mse_pipeline.conditioning.fitting.results import Drawn, VariantFit

SIZE = 8
ROOT = np.linalg.qr(np.random.default_rng(1).normal(size=(SIZE, SIZE)))[0] * np.logspace(
    -1, 1, SIZE
)


def test_rescaling_finds_a_normal_covariance_better_than_the_draws_alone_do():
    root = ROOT / np.logspace(-0.7, 0.7, SIZE)
    covariance = root @ root.T
    points = np.random.default_rng(2).normal(size=(200, SIZE)) @ root.T
    change = rescaling(points, points @ np.linalg.inv(covariance))

    def error(estimate):
        return abs(np.log(np.linalg.eigvals(np.linalg.solve(covariance, estimate)).real)).max()

    assert error(change @ change.T) < 0.1 < error(np.cov(points.T))


class Logistic(Target):
    """`x` is ROOT times independent logistic variables."""

    def __init__(self):
        self.data, self.may_straighten = (), np.ones(SIZE, bool)
        self._gradient = jax.jit(jax.value_and_grad(self.cost))
        self._step = jax.jit(self._nuts_step, static_argnums=(3, 4))

    def cost(self, x, data, with_jacobian=1.0):
        return 2 * jnp.logaddexp(u := np.linalg.inv(ROOT) @ x / 2, -u).sum()


def test_a_chain_from_a_wrong_scale_has_the_right_distribution_and_short_paths():
    mode = Mode(np.zeros(SIZE), np.eye(SIZE), 2 * SIZE * np.log(2), True)
    chain = Logistic().sample(mode, (1,), 400, 3000, 0.85)
    for column in np.linalg.solve(ROOT, chain.x.T):
        assert stats.kstest(column, "logistic").statistic < 0.04
    assert chain.stats["n_steps"].mean() < 12


class Betas(Logistic):
    """`x` is the logits of beta variables, most of which lie near 0 or near 1."""

    a = np.array([1, 40, 3, 200, 1, 2, 30, 1.0])
    b = np.array([40, 1, 200, 3, 1, 5, 900, 9.0])

    def cost(self, x, data, with_jacobian=1.0):
        return self.a @ jax.nn.softplus(-x) + self.b @ jax.nn.softplus(x)


def test_a_chain_near_bounds_has_the_right_distribution_and_density():
    target, a, b = Betas(), Betas.a, Betas.b
    x = np.log(a / b)
    mode = Mode(x, np.diag(np.sqrt(1 / a + 1 / b)), target.cost(x, ()), True)
    chain = target.sample(mode, (1,), 400, 4000, 0.8)
    for column in stats.beta(a, b).cdf(special.expit(chain.x)).T:
        assert stats.kstest(column, "uniform").statistic < 0.04
    assert chain.stats["lp"][:20] == pytest.approx(-jax.vmap(target.cost)(chain.x[:20], ()))


def sticky_chains(seed, apart=0.0):
    """Four chains of 1,000 draws, which are worth 4000 (1 - 0.85) / (1 + 0.85) = 324."""
    x = signal.lfilter([1], [1, -0.85], np.random.default_rng(seed).normal(size=(4, 1000)))
    x[0] += apart
    return Drawn({}, {}, {"x": x}, {"lp": x, "diverging": np.zeros_like(x, bool)})


def test_chains_that_narrowly_miss_go_on_but_chains_that_disagree_do_not():
    def fit(drawn):
        return VariantFit(None, [], None, drawn=drawn)

    pairs = [(sticky_chains(seed), sticky_chains(seed + 1)) for seed in range(0, 80, 2)]
    near = [(first, more) for first, more in pairs if fit(first).nearly_converged]
    assert len(near) > 30
    assert all(fit(first).faults for first, _ in near)
    longer = [fit(first.thinned_with(more)) for first, more in near]
    assert np.mean([not each.faults for each in longer]) > 0.75
    for half, drawn in zip(np.hsplit(longer[0].drawn.columns["x"], 2), near[0], strict=True):
        assert (half == drawn.columns["x"][:, ::2]).all()
    assert not fit(sticky_chains(1, apart=3)).nearly_converged
