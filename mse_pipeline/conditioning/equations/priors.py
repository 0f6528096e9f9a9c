"""Parameters with their priors, and the unbounded space in which they are fitted."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, Self, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator
from scipy.special import betaln, logit

from mse_pipeline.conditioning.equations.numerics import Tensor, jax, jnp, normal_cost
from mse_pipeline.conditioning.equations.settings import Keys
from operating_models.declaration import Array

Numbers = float | tuple[float, ...]
Values = dict[str, Tensor]
Dims = Mapping[str, tuple[object, ...]]
"""The labels along each axis of a parameter."""


@dataclass(frozen=True)
class Estimated:
    """A parameter of an assessment, with its prior."""

    description: str
    prior: Literal["uniform", "normal", "beta", "fixed", "hierarchical"]
    first: ArrayLike = 0
    second: ArrayLike = 1
    """With `first`: the bounds, the mean and deviation, or the shapes. Fixed is at `first`."""
    start: ArrayLike | None = None
    """The default is the middle of the prior."""
    dims: Dims = field(default_factory=dict)
    low: float = -np.inf
    high: float = np.inf
    """With `low`, the range that makes sense under any prior."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.dims.values()))

    def element(self, name: str, index: Sequence[SupportsIndex]) -> str:
        """The name of one element, such as `log_recruits[2001]`."""
        labels = [str(axis[k]) for axis, k in zip(self.dims.values(), index, strict=True)]
        return f"{name}[{','.join(labels)}]" if labels else name

    def spread(self, values: ArrayLike) -> Array:
        """The values, broadcast to the parameter's shape."""
        return np.broadcast_to(np.asarray(values, float), self.shape)

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The lowest and highest values that the prior allows."""
        if self.prior == "uniform":
            return self.spread(self.first), self.spread(self.second)
        return self.spread(self.low), self.spread(self.high)

    @property
    def initial(self) -> Array:
        """The values from which a search starts, or at which the parameter is fixed."""
        if self.prior == "fixed" or (self.start is None and self.prior == "normal"):
            return self.spread(self.first)
        return sum(self.bounds, np.zeros(())) / 2 if self.start is None else self.spread(self.start)

    def allows(self, values: Array) -> bool:
        """Whether the values lie strictly between the bounds."""
        low, high = self.bounds
        return bool(((low < values) & (values < high)).all())


positive = partial(Estimated, low=0)
proportion = partial(Estimated, low=0, high=1)


class Override(Keys):
    """A user's change to a prior."""

    uniform: tuple[Numbers, Numbers] | None = None
    normal: tuple[Numbers, Numbers] | None = None
    fixed: Numbers | None = None
    start: Numbers | None = None

    @model_validator(mode="after")
    def _one_prior(self) -> Self:
        if sum(prior is not None for prior in (self.uniform, self.normal, self.fixed)) > 1:
            raise ValueError("give one of uniform, normal and fixed")
        return self

    def applied(self, usual: Estimated) -> Estimated:
        """The parameter with this change. Raises `ValueError`, with what to tell the user."""
        for given in (*(self.uniform or ()), *(self.normal or ()), self.fixed, self.start):
            if isinstance(given, tuple) and (len(given),) != usual.shape[-1:]:
                raise ValueError(f"found {len(given)} values, for the shape {list(usual.shape)}")
        changed = self._with_prior(usual)
        if self.start is not None:
            changed = replace(changed, start=self.start)
        if changed.prior == "normal" and (changed.spread(changed.second) <= 0).any():
            raise ValueError("needs a deviation above 0")
        reach = np.array([*changed.bounds, changed.initial])
        if (reach < usual.low).any() or (reach > usual.high).any():
            raise ValueError(f"must stay within {usual.low:g} to {usual.high:g}")
        if changed.prior != "fixed" and not changed.allows(changed.initial):
            raise ValueError("needs rising bounds, and a `start` between them")
        return changed

    def _with_prior(self, usual: Estimated) -> Estimated:
        if (self.uniform or self.normal) and usual.prior == "hierarchical":
            raise ValueError("has its prior from the model, so it takes only `start` or `fixed`")
        if self.normal:
            mean, sd = self.normal
            return replace(usual, prior="normal", first=mean, second=sd, start=None)
        if self.uniform:
            low, high = self.uniform
            changed = replace(usual, prior="uniform", first=low, second=high)
            if usual.start is not None and changed.allows(usual.initial):
                return changed
            return replace(changed, start=None)
        return usual if self.fixed is None else replace(usual, prior="fixed", first=self.fixed)


class Space:
    """Free parameters as one vector: logits between two bounds, logarithms above one."""

    def __init__(self, parameters: Mapping[str, Estimated]) -> None:
        self.free = {name: free for name, free in parameters.items() if free.prior != "fixed"}
        self.fixed = {
            name: held.initial for name, held in parameters.items() if held.prior == "fixed"
        }
        ends = np.cumsum([0, *(free.initial.size for free in self.free.values())])
        self.spans = dict(zip(self.free, map(slice, ends, ends[1:]), strict=True))
        self.size = int(ends[-1])

        low = self._vector(free.bounds[0] for free in self.free.values())
        high = self._vector(free.bounds[1] for free in self.free.values())
        self._between = np.isfinite(high)
        self._above = np.isfinite(low) & ~np.isfinite(high)
        self._low = np.nan_to_num(low, neginf=0)
        self._width = np.where(self._between, high - low, 1)

        priors = self._vector(free.prior for free in self.free.values())
        self._normal = np.flatnonzero(priors == "normal")
        self._beta = np.flatnonzero(priors == "beta")
        self._first = self._vector(free.spread(free.first) for free in self.free.values())
        self._second = self._vector(free.spread(free.second) for free in self.free.values())
        self.is_bias = self._vector(name.endswith("_bias") for name in self.free)

    def _vector(self, values: Iterable[ArrayLike]) -> Tensor:
        """Lay out a value, or an array, for each free parameter along the vector."""
        pairs = zip(values, self.free.values(), strict=True)
        return np.concatenate([np.broadcast_to(value, free.shape).ravel() for value, free in pairs])

    def unbounded(self, values: Values | None = None) -> Array:
        """The vector of these values, or else of the starting ones."""
        given = {name: free.initial for name, free in self.free.items()} | (values or {})
        x = (self._vector(given[name] for name in self.free) - self._low) / self._width
        x[self._between] = logit(x[self._between])
        x[self._above] = np.log(x[self._above])
        return x

    def scattered(self, generator: np.random.Generator) -> Array:
        """A random start. Variances go furthest, since they decide which data the fit believes."""
        x = self.unbounded()
        for name, free in self.free.items():
            span = self.spans[name]
            noise = generator.standard_normal(free.initial.size)
            if "cohort" in free.dims or "year" in free.dims:
                continue
            if free.prior == "normal":
                deviation = free.spread(free.second).ravel()
                relative = deviation / np.abs(free.initial.ravel()).clip(1e-9)
                x[span] += noise * np.where(self._above[span], relative, deviation).clip(max=0.5)
            elif name.endswith("_variance"):
                x[span] += 2.5 * noise
            else:  # far into a wide uniform prior, a step in the logit is a long way
                x[span] += noise / (1 + np.abs(x[span])) ** 2
        return x

    @property
    def bounded(self) -> list[int]:
        """The places in the vector that are logits."""
        return np.flatnonzero(self._between).tolist()

    def label(self, place: int) -> str:
        """The name of the element at this place in the vector."""
        name = next(name for name, span in self.spans.items() if place < span.stop)
        index = np.unravel_index(place - self.spans[name].start, self.free[name].shape)
        return self.free[name].element(name, index)

    def natural(self, x: Tensor, bias_prior: Tensor = 1.0) -> tuple[Values, Tensor, Tensor]:
        """The parameters, the negative log prior, and the negative log Jacobian."""
        rising = jnp.exp(jnp.where(self._above, x, 0))
        unit = jnp.where(self._between, jax.nn.sigmoid(x), jnp.where(self._above, rising, x))
        flat = self._low + self._width * unit
        of_logits = 2 * jax.nn.softplus(x) - x
        jacobian = jnp.where(self._between, of_logits, jnp.where(self._above, -x, 0))

        logits = x[self._beta]
        normal = self._normal
        costs = normal_cost(flat[normal] - self._first[normal], self._second[normal] ** 2)
        prior = (costs * jnp.where(self.is_bias[normal], bias_prior, 1)).sum()
        a = self._first[self._beta]
        b = self._second[self._beta]
        costs = (a - 1) * jax.nn.softplus(-logits) + (b - 1) * jax.nn.softplus(logits)
        prior += (costs + betaln(a, b)).sum()

        p = {name: flat[self.spans[name]].reshape(free.shape) for name, free in self.free.items()}
        p |= {name: jnp.asarray(value) for name, value in self.fixed.items()}
        return p, prior, jacobian.sum()
