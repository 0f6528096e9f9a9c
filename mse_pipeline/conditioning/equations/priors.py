"""Parameters with their priors, and the unbounded space in which they are fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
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


@dataclass(frozen=True)
class Estimated:
    description: str
    prior: Literal["uniform", "normal", "beta", "fixed", "hierarchical"]
    first: ArrayLike = 0
    second: ArrayLike = 1
    start: ArrayLike | None = None
    """The default is the middle of the prior."""
    dims: Mapping[str, tuple[object, ...]] = field(default_factory=dict)
    low: float = -np.inf
    high: float = np.inf
    """With `low`, what makes sense under any prior."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.dims.values()))

    def element(self, name: str, index: Sequence[SupportsIndex]) -> str:
        labels = [str(axis[k]) for axis, k in zip(self.dims.values(), index, strict=True)]
        return f"{name}[{','.join(labels)}]" if labels else name

    def spread(self, values: ArrayLike) -> Array:
        return np.broadcast_to(np.asarray(values, float), self.shape)

    @property
    def bounds(self) -> tuple[Array, Array]:
        given = (self.first, self.second) if self.prior == "uniform" else (self.low, self.high)
        return self.spread(given[0]), self.spread(given[1])

    @property
    def initial(self) -> Array:
        if self.prior == "fixed" or (self.start is None and self.prior == "normal"):
            return self.spread(self.first)
        return sum(self.bounds, np.zeros(())) / 2 if self.start is None else self.spread(self.start)


class Override(Keys):
    """A user's change to a prior."""

    uniform: tuple[Numbers, Numbers] | None = None
    normal: tuple[Numbers, Numbers] | None = None
    fixed: Numbers | None = None
    start: Numbers | None = None

    @model_validator(mode="after")
    def _one(self) -> Self:
        if sum(each is not None for each in (self.uniform, self.normal, self.fixed)) > 1:
            raise ValueError("give one of uniform, normal and fixed")
        return self

    def applied(self, usual: Estimated) -> Estimated:
        """Raises `ValueError`, with what to tell the user."""
        for given in (*(self.uniform or ()), *(self.normal or ()), self.fixed, self.start):
            if isinstance(given, tuple) and (len(given),) != usual.shape[-1:]:
                raise ValueError(f"found {len(given)} values, for the shape {list(usual.shape)}")
        own = usual
        if self.uniform or self.normal:
            if usual.prior == "hierarchical":
                raise ValueError(
                    "has its prior from the model, so it takes only `start` or `fixed`"
                )
            first, second = self.uniform or self.normal or (0, 1)
            own = replace(
                usual,
                prior="uniform" if self.uniform else "normal",
                first=first,
                second=second,
                start=None,
            )
            low, high = own.bounds
            if (
                self.uniform
                and usual.start is not None
                and ((low < usual.initial) & (usual.initial < high)).all()
            ):
                own = replace(own, start=usual.start)
        elif self.fixed is not None:
            own = replace(usual, prior="fixed", first=self.fixed)
        own = own if self.start is None else replace(own, start=self.start)
        (low, high), start = own.bounds, own.initial
        if own.prior == "normal" and (own.spread(own.second) <= 0).any():
            raise ValueError("needs a deviation above 0")
        if (np.minimum(low, start) < usual.low).any() or (
            np.maximum(high, start) > usual.high
        ).any():
            raise ValueError(f"must stay within {usual.low:g} to {usual.high:g}")
        if own.prior != "fixed" and not ((low < start) & (start < high)).all():
            raise ValueError("needs rising bounds, and a `start` between them")
        return own


class Space:
    """Free parameters as one vector: logits between two bounds, logarithms above one."""

    def __init__(self, parameters: Mapping[str, Estimated]) -> None:
        self.fixed = {
            name: each.initial for name, each in parameters.items() if each.prior == "fixed"
        }
        self.free = {name: each for name, each in parameters.items() if name not in self.fixed}
        every = self.free.values()
        ends = np.cumsum([0, *(each.initial.size for each in every)])
        self.spans = dict(zip(self.free, map(slice, ends, ends[1:]), strict=True))
        self.size = int(ends[-1])
        low, high = (np.concatenate([each.bounds[k].ravel() for each in every]) for k in (0, 1))
        self._between, self._above = np.isfinite(high), np.isfinite(low) & ~np.isfinite(high)
        self._low, self._width = (
            np.nan_to_num(low, neginf=0),
            np.where(self._between, high - low, 1),
        )
        kinds = np.concatenate([np.full(each.initial.size, each.prior) for each in every])
        self._normal, self._beta = (
            np.flatnonzero(kinds == "normal"),
            np.flatnonzero(kinds == "beta"),
        )
        of_bias = [
            np.full(each.initial.size, name.endswith("_bias")) for name, each in self.free.items()
        ]
        self.is_bias = np.concatenate(of_bias)
        self._first = np.concatenate([each.spread(each.first).ravel() for each in every])
        self._second = np.concatenate([each.spread(each.second).ravel() for each in every])

    def unbounded(self, values: Values | None = None) -> Array:
        """Of the starting values, unless others are given."""
        given = {name: each.initial for name, each in self.free.items()} | (values or {})
        x = (
            np.concatenate([np.ravel(given[name]) for name in self.free]) - self._low
        ) / self._width
        x[self._between], x[self._above] = logit(x[self._between]), np.log(x[self._above])
        return x

    def scattered(self, generator: np.random.Generator) -> Array:
        """Another start. Variances go furthest, since they decide which data the fit believes."""
        x = self.unbounded()
        for name, each in self.free.items():
            own, chance = self.spans[name], generator.standard_normal(each.initial.size)
            if "cohort" in each.dims or "year" in each.dims:
                continue
            if each.prior == "normal":
                deviation = each.spread(each.second).ravel()
                relative = deviation / np.abs(each.initial.ravel()).clip(1e-9)
                x[own] += chance * np.where(self._above[own], relative, deviation).clip(max=0.5)
            elif name.endswith("_variance"):
                x[own] += 2.5 * chance
            else:  # far into a wide uniform prior, a step in the logit is a long way
                x[own] += chance / (1 + np.abs(x[own])) ** 2
        return x

    @property
    def bounded(self) -> list[int]:
        """The places in the vector that are logits."""
        return [int(each) for each in np.flatnonzero(self._between)]

    def label(self, place: int) -> str:
        name, span = next((k, v) for k, v in self.spans.items() if v.start <= place < v.stop)
        index = np.unravel_index(place - span.start, self.free[name].shape)
        return self.free[name].element(name, index)

    def natural(self, x: Tensor, bias_prior: Tensor = 1.0) -> tuple[Values, Tensor, Tensor]:
        """The parameters, the negative log prior, and the negative log Jacobian."""
        rising = jnp.exp(jnp.where(self._above, x, 0))
        flat = self._low + self._width * jnp.where(
            self._between, jax.nn.sigmoid(x), jnp.where(self._above, rising, x)
        )
        jacobian = jnp.where(
            self._between, 2 * jax.nn.softplus(x) - x, jnp.where(self._above, -x, 0)
        )
        normal, (a, b), logits = (
            self._normal,
            (self._first[self._beta], self._second[self._beta]),
            x[self._beta],
        )
        costs = normal_cost(flat[normal] - self._first[normal], self._second[normal] ** 2)
        prior = (costs * jnp.where(self.is_bias[normal], bias_prior, 1)).sum()
        prior += (
            (a - 1) * jax.nn.softplus(-logits) + (b - 1) * jax.nn.softplus(logits) + betaln(a, b)
        ).sum()
        values = {
            name: flat[span].reshape(self.free[name].shape) for name, span in self.spans.items()
        }
        return (
            {name: jnp.asarray(each) for name, each in self.fixed.items()} | values,
            prior,
            jacobian.sum(),
        )
