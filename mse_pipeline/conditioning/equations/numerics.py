"""JAX's settings, made in one place before it starts, and the normal distribution's integral."""

import math
import os
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy.special import erfcx

from mse_pipeline.errors import InputError

# Chains run side by side, one to a core. A year's arithmetic is so small that running it op by op
# would cost far more than the arithmetic does, so whole loops are compiled.
os.environ.setdefault("JAX_PLATFORMS", "cpu")
os.environ.setdefault("PJRT_NPROC", "1")
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_cpu_multi_thread_eigen=false "
    "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=100000000",
)

if not (find_spec("jax") and find_spec("numpyro")):
    raise InputError("conditioning needs the extra `condition`: pip install '.[condition]'")

import jax
import jax.numpy as jnp

jax.config.update("jax_enable_x64", True)  # type: ignore[no-untyped-call]

__all__ = ["Tensor", "jax", "jnp", "normal_cdf", "normal_cost"]

Tensor = Any
"""An array of NumPy's or of JAX's."""


def _scaled_tail(x: Any) -> Any:
    return erfcx(4 * (1 + x) / (1 - x) / math.sqrt(2)) / 2


_TAIL = np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(_scaled_tail, 20))


def _cdf_and_density(z: Tensor) -> tuple[Tensor, Tensor]:
    x = (jnp.abs(z) - 4) / (jnp.abs(z) + 4)
    bell = jnp.exp(-z * z / 2)
    scaled = _TAIL[-1]
    for coefficient in _TAIL[-2::-1]:
        scaled = scaled * x + coefficient
    return jnp.where(z > 0, 1 - bell * scaled, bell * scaled), bell / math.sqrt(2 * math.pi)


@jax.custom_jvp
def normal_cdf(z: Tensor) -> Tensor:
    """The normal integral, good to 1e-14. It vectorises, and shares its exp with the gradient."""
    return _cdf_and_density(z)[0]


@normal_cdf.defjvp
def _slope(primals: Any, tangents: Any) -> tuple[Tensor, Tensor]:
    value, density = _cdf_and_density(primals[0])
    return value, density * tangents[0]


def normal_cost(deviation: Tensor, variance: Tensor) -> Tensor:
    """The negative logarithm of a normal density."""
    return (deviation**2 / variance + jnp.log(2 * math.pi * variance)) / 2
