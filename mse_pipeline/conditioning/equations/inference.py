"""The posterior's mode, its curvature there, and NUTS in the coordinates that this suggests."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpyro.infer import NUTS
from numpyro.infer.hmc_util import build_adaptation_schedule
from scipy import optimize

from mse_pipeline.conditioning.equations.assessment import AssessmentModel
from mse_pipeline.conditioning.equations.numerics import Tensor, jax, jnp
from mse_pipeline.conditioning.equations.observations import Observations
from mse_pipeline.conditioning.equations.priors import Estimated, Space, Values
from operating_models.declaration import Array

_WIDEST = 2.0
"""The largest deviation granted to any direction: about that of a uniform prior's logit."""
_SECANT = 0.3
"""In deviations. A mode often sits on a hockey stick's hinge, where short steps see a wall."""
_SETTLED = 0.01
_ROUNDS = 8
_ABUNDANCE = ("log_recruits", "initial_numbers", "log_initial_numbers")
_TRUST = 5
"""The number of draws that the scale so far counts for."""
_NEAR_A_BOUND = 2.0
"""A logit. Beyond it, a mode is within 12% of its prior's range from a bound."""
_KNEE = 2.0
"""Where on a softplus such a mode is put: just into the straight part."""


class Mode(NamedTuple):
    """Where a search ended, in the unbounded space."""

    x: Array
    scale: Array
    """`x + scale @ z`, for standard normal z, is the normal approximation."""
    cost: float
    settled: bool
    """True if starting again from it gained next to nothing."""


class ModeSearch(NamedTuple):
    """The two modes that one start leads to."""

    unbounded: Mode
    """The mode with the Jacobian. Chains start from this."""
    stated: Mode
    """The mode of the parameters as the papers state them."""


class Chain(NamedTuple):
    """A chain's draws in the unbounded space, and the sampler's statistics."""

    x: Array
    stats: dict[str, Array]


class Target:
    """An assessment's log posterior, compiled once for any data of one shape."""

    def __init__(self, model: AssessmentModel, parameters: Mapping[str, Estimated]) -> None:
        self.model = model
        self.space = Space(parameters)
        self.may_straighten = np.zeros(self.space.size, bool)
        for k in self.space.bounded:  # a variance mixes better as a logarithm
            self.may_straighten[k] = "_variance" not in self.space.label(k)
        self.data: Observations = jax.device_put(model.data)
        self._gradient = jax.jit(jax.value_and_grad(self.cost))
        self._describe = jax.jit(self._described)
        self._step = jax.jit(self._nuts_step, static_argnums=(3, 4))

    def given(self, data: Observations) -> "Target":
        """The same target with other data of the same shape. Nothing is compiled again."""
        other = copy.copy(self)
        other.data = jax.device_put(data)
        return other

    def _described(self, x: Tensor, data: Observations) -> tuple[Values, Values, Values, Tensor]:
        p, prior, jacobian = self.space.natural(x, data.bias_prior)
        state = self.model.state(p, data)
        terms = self.model.contributions(p, state, data)
        return p, state, terms | {"priors": terms["priors"] + prior}, jacobian

    def cost(self, x: Tensor, data: Observations, with_jacobian: Tensor = 1.0) -> Tensor:
        """The negative log posterior, with or without the Jacobian of the unbounded space."""
        _, _, terms, jacobian = self._described(x, data)
        return sum(terms.values()) + with_jacobian * jacobian

    def describe(self, x: Array) -> tuple[dict[str, Array], dict[str, Array], dict[str, Array]]:
        """Parameters, state, and contributions to the negative log posterior."""
        p, state, terms, _ = jax.device_get(self._describe(x, self.data))
        return p, state, terms

    def gradient(self, x: Array, with_jacobian: bool = True) -> tuple[float, Array]:
        """The cost at `x`, and its gradient."""
        value, slope = self._gradient(x, self.data, float(with_jacobian))
        return float(value), np.asarray(slope)

    def mode(self, start: Mode | Array | None = None, with_jacobian: bool = True) -> Mode:
        """Search for the mode: of the unbounded parameters, or without the Jacobian the stated.

        Without the Jacobian the scale stays as it is given, so it may hold a parameter still.
        """
        if not isinstance(start, Mode):
            start = self._first_steps(self.space.unbounded() if start is None else start)
        x, scale, *_ = start
        best = np.inf
        for _ in range(_ROUNDS):
            x, cost = self._descend(x, scale, with_jacobian, 400)
            if with_jacobian:
                scale = self._scale(x, _SECANT * scale)
            settled = best - cost < _SETTLED
            if settled or not np.isfinite(cost):
                break
            best = cost
        return Mode(x, scale, cost, bool(settled and np.isfinite(cost)))

    def search(self, start: Mode | Array | None) -> ModeSearch:
        """Find both modes from one start."""
        unbounded = self.mode(start)
        return ModeSearch(unbounded, self.mode(unbounded, with_jacobian=False))

    def _first_steps(self, x: Array) -> Mode:
        """Fit abundance first, or growth and selectivity would bend to fit the catches."""
        identity = np.eye(self.space.size)
        spans = [self.space.spans.get(name, slice(0)) for name in _ABUNDANCE]
        first = np.hstack([identity[:, span] for span in spans])
        if first.size:
            x, _ = self._descend(x, first / 10, True, 100)
        return Mode(x, self._scale(x, 1e-4 * identity), np.inf, False)

    def _descend(
        self, x: Array, scale: Array, with_jacobian: bool, steps: int
    ) -> tuple[Array, float]:
        def objective(z: Array) -> tuple[float, Array]:
            value, slope = self.gradient(x + scale @ z, with_jacobian)
            usable = np.isfinite(value) and np.isfinite(slope).all()
            return (value, slope @ scale) if usable else (1e12, np.zeros_like(z))

        options: Any = {"maxiter": steps, "maxcor": 30, "ftol": 1e-12, "gtol": 1e-4}
        origin = np.zeros(scale.shape[1])
        end = optimize.minimize(objective, origin, jac=True, method="L-BFGS-B", options=options)
        return x + scale @ end.x, float(end.fun) if end.fun < 1e12 else np.inf

    def _scale(self, x: Array, steps: Array) -> Array:
        """The normal approximation's scale, from gradients along each column of `steps`."""
        # Differences, unlike a Hessian, need nothing more to be compiled.
        slopes = np.array([self.gradient(x + h)[1] - self.gradient(x - h)[1] for h in steps.T]) / 2
        within = np.nan_to_num(slopes, posinf=0, neginf=0) @ steps
        back = np.linalg.inv(steps)
        curvature, axes = np.linalg.eigh(back.T @ (within + within.T) / 2 @ back)
        return np.asarray(axes / np.sqrt(np.maximum(np.abs(curvature), _WIDEST**-2)))

    def _placed(self, mode: Mode, z: Tensor) -> tuple[Tensor, Tensor]:
        """The parameters at a chain's coordinates, and the log Jacobian but for a constant.

        Near a bound a logit is a logarithm, which bends straight ridges and draws out a long tail.
        So there a chain moves the distance from the bound itself, which a softplus keeps above 0.
        """
        inwards = -jnp.sign(mode.x) * (self.may_straighten & (jnp.abs(mode.x) > _NEAR_A_BOUND))
        shift = z @ mode.scale.T
        at_mode = jax.nn.softplus(_KNEE)
        along = _KNEE + inwards * shift * at_mode / jax.nn.sigmoid(_KNEE)
        log_distance = jnp.log(jax.nn.softplus(along) / at_mode)
        x = mode.x + jnp.where(inwards == 0, shift, inwards * log_distance)
        return x, (inwards**2 * (jax.nn.log_sigmoid(along) - log_distance)).sum(axis=-1)

    def _nuts(self, mode: Mode, data: Observations, acceptance: float) -> Any:
        def potential(z: Tensor) -> Tensor:
            x, log_jacobian = self._placed(mode, z)
            return self.cost(x, data) - log_jacobian

        return NUTS(
            potential_fn=potential,
            step_size=0.2,
            adapt_mass_matrix=False,
            target_accept_prob=acceptance,
            max_tree_depth=8,
        )

    def _nuts_step(
        self, state: Any, mode: Mode, data: Observations, warmup: int, acceptance: float
    ) -> Any:
        """One step of NUTS. Given a key and a position as `state`, it makes the first state."""
        kernel = self._nuts(mode, data, acceptance)
        fresh = len(state) == 2
        key, position = state if fresh else (state.rng_key, state.z)
        first = kernel.init(key, warmup, position)  # NumPyro also builds its kernel here
        return first if fresh else kernel.sample(state, (), {})

    def _warm_up(self, first: Any, mode: Mode, warmup: int, acceptance: float) -> tuple[Any, Mode]:
        """Adapt the step size, and correct the scale, since the mode's may be far from typical."""
        state = self._step(first, mode, self.data, warmup, acceptance)
        ends = {window.end for window in build_adaptation_schedule(warmup)[1:-1]}
        seen = []
        for step in range(warmup):
            state = self._step(state, mode, self.data, warmup, acceptance)
            seen.append(jax.device_get((state.z, state.z_grad)))
            if step in ends:  # where NumPyro also starts its search for a step size anew
                points, slopes = np.swapaxes(seen, 0, 1)
                change = rescaling(points[step // 4 :], slopes[step // 4 :])
                points = np.linalg.solve(change, points.T).T
                slopes = slopes @ change
                seen = list(zip(points, slopes, strict=True))
                mode = mode._replace(scale=mode.scale @ change)
                state = state._replace(z=jnp.asarray(points[-1]), z_grad=jnp.asarray(slopes[-1]))
        return state, mode

    def sample(
        self, mode: Mode, seed: tuple[int, ...], warmup: int, draws: int, acceptance: float
    ) -> Chain:
        """One chain, started from a draw of the normal approximation."""
        generator = np.random.default_rng(seed)
        starts = (generator.standard_normal(len(mode.x)) / 1.2**k for k in range(200))
        most = mode.cost + 3 * len(mode.x)
        z = next(z for z in starts if self.gradient(self._placed(mode, z)[0])[0] < most)
        first = jax.random.PRNGKey(generator.integers(2**31)), jnp.asarray(z)
        state, mode = self._warm_up(first, jax.device_put(mode), warmup, acceptance)
        kept = []
        for _ in range(draws):
            state = self._step(state, mode, self.data, warmup, acceptance)
            stats = -state.potential_energy, state.energy, state.diverging, state.num_steps
            kept.append(jax.device_get((state.z, *stats, state.adapt_state.step_size)))
        zs, density, *columns = map(np.array, zip(*kept, strict=True))
        x, log_jacobian = map(np.asarray, self._placed(mode, zs))
        names = ("lp", "energy", "diverging", "n_steps", "step_size")
        return Chain(x, dict(zip(names, [density - log_jacobian, *columns], strict=True)))


def rescaling(points: Array, slopes: Array) -> Array:
    """The linear change of coordinates under which draws and their gradients vary alike.

    Its square is the geometric mean of the draws' covariance and the inverse of the gradients'.
    For a normal posterior both are its covariance, and their sampling errors cancel, so a few
    draws will do. Directions that they do not span keep their scale.
    """
    count, size = points.shape
    spread = (count * np.cov(points.T) + _TRUST * np.eye(size)) / (count + _TRUST)
    steepness = (count * np.cov(slopes.T) + _TRUST * np.eye(size)) / (count + _TRUST)
    root = _power(steepness, 0.5)
    back = np.linalg.inv(root)
    return _power(back @ _power(root @ spread @ root, 0.5) @ back, 0.5)


def _power(symmetric: Array, exponent: float) -> Array:
    values, axes = np.linalg.eigh(symmetric)
    return np.asarray(axes * values**exponent @ axes.T)
