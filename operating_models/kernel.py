"""Numba's options, set in one place, and the arithmetic that all kernels share.

There is no `fastmath`: it lets a loop's vector body and its scalar tail round differently, so a
result would depend on a replicate's place in its block.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from operating_models.kernel_cache import KernelCache
from operating_models.kernel_linking import OnlyLinked

F = TypeVar("F", bound=Callable[..., Any])

_INTERNAL: dict[str, Any] = {
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "fastmath": False,
    "_nrt": False,
    "pipeline_class": OnlyLinked,
}
# Models share steps, and one's record may begin with all of another's fields. Numba compiles a step
# for each record, but remarks at great length that either would have served.
warnings.filterwarnings("ignore", ".* has been considered a subtype of Record")


def kernel(function: F) -> F:
    """Compile a loop over replicates, and cache it on disk."""
    compiled: Any = numba.njit(nogil=True, error_model="numpy")(function)
    compiled._cache = KernelCache(function)
    return cast(F, compiled)


def step(function: F) -> F:
    """Compile an equation on single numbers, for use inside kernels."""
    return cast(F, numba.njit(error_model="numpy", **_INTERNAL, forceinline=True)(function))


def stage(function: F) -> F:
    """Compile a few equations over one tile, for use inside kernels."""
    return cast(F, numba.njit(error_model="numpy", **_INTERNAL)(function))


def view(function: F) -> F:
    """Compile a function that returns parts of arrays, which a step or a stage cannot."""
    options: dict[str, Any] = _INTERNAL | {"_nrt": True}
    return cast(F, numba.njit(error_model="numpy", **options)(function))


def spliced(function: F) -> F:
    """Paste a function into its callers. Compiled code cannot return a tuple of records."""
    return cast(F, numba.njit(inline="always")(function))


@step
def ratio(numerator: float, denominator: float) -> float:
    """A quotient of non-negative numbers in which 0/0 is 0, and x/0 is huge but finite."""
    return numerator / max(denominator, 1e-200)


def _multiply_add(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, as one instruction where the CPU has it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = arguments[0].type
        kind = ir.FunctionType(double, [double] * 3)
        return builder.call(
            builder.module.declare_intrinsic("llvm.fmuladd", [double], kind), arguments
        )

    return numba.float64(numba.float64, numba.float64, numba.float64), emit


multiply_add: Callable[[float, float, float], float] = cast(Any, intrinsic(_multiply_add))
_SERIES = tuple(1 / math.factorial(power) for power in range(13))
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52


@step
def exp(x: float) -> float:
    """The exponential, within a few units of the last place, for arguments up to 700 in size.

    The C library's `exp` is a call, which stops a loop from vectorising. Here x = k ln 2 + r, with
    a series for e^r, and 2^k put straight into the exponent's bits.
    """
    x = min(max(x, -700.0), 700.0)
    shifted = multiply_add(x, 1 / math.log(2), _ROUNDER)
    k = shifted - _ROUNDER
    r = multiply_add(k, -_LN2_LOW, multiply_add(k, -_LN2_HIGH, x))
    r2, c = r * r, _SERIES
    low = multiply_add(r2, multiply_add(r, c[5], c[4]), multiply_add(r, c[3], c[2]))
    middle = multiply_add(r2, multiply_add(r, c[9], c[8]), multiply_add(r, c[7], c[6]))
    high = multiply_add(r2, c[12], multiply_add(r, c[11], c[10]))
    series = multiply_add(r2, multiply_add(r2 * r2, multiply_add(r2 * r2, high, middle), low), r)
    power_of_two = np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return float(multiply_add(series, power_of_two, power_of_two))
