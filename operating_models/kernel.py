"""Numba's options, set in one place, and the arithmetic that all kernels share.

There is no `fastmath`: it lets a loop's vector body and its scalar tail round differently, so a
result would depend on a replicate's place in its block.
"""

import hashlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

_config: Any = numba.config


def _cache_folder() -> str:
    """A folder for this exact source.

    Numba notices a change in a kernel's own file only, and would go on running old machine code
    after a change to a step that the kernel takes from another file.
    """
    package = Path(__file__).parent
    source = b"".join(path.read_bytes() for path in sorted(package.rglob("*.py")))
    root = Path(_config.CACHE_DIR or package / "__pycache__")
    return str(root / f"kernels-{hashlib.sha256(source).hexdigest()[:12]}")


_CACHE = _cache_folder()


def kernel(function: F) -> F:
    """Compile a loop over replicates, and cache it on disk."""
    usual, _config.CACHE_DIR = _config.CACHE_DIR, _CACHE
    try:
        return cast(F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))
    finally:
        _config.CACHE_DIR = usual


def step(function: F) -> F:
    """Compile an equation on single numbers, for use inside kernels."""
    return cast(F, numba.njit(error_model="numpy", forceinline=True)(function))


@step
def ratio(numerator: float, denominator: float) -> float:
    """A quotient of non-negative numbers in which 0/0 is 0, and x/0 is huge but finite."""
    return numerator / max(denominator, 1e-200)


_TAYLOR = tuple(1 / math.factorial(power) for power in range(13))
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52


@step
def exp(x: float) -> float:
    """The exponential, within a few units of the last place, for arguments up to 700 in size.

    The C library's `exp` is a call, which stops a loop from vectorising, and costs five times as
    much. Here x = k ln 2 + r, with a series for e^r and 2^k put straight into the exponent bits.
    """
    x = min(max(x, -700.0), 700.0)
    shifted = x * (1 / math.log(2)) + _ROUNDER
    k = shifted - _ROUNDER
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    c, r2 = _TAYLOR, r * r
    even = c[2] + r2 * (c[4] + r2 * (c[6] + r2 * (c[8] + r2 * (c[10] + r2 * c[12]))))
    odd = c[3] + r2 * (c[5] + r2 * (c[7] + r2 * (c[9] + r2 * c[11])))
    power_of_two = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return float((1 + (r + r2 * (even + r * odd))) * power_of_two)
