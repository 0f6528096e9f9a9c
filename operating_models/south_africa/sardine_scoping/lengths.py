"""Mean weight, selectivity and maturity of an age, as sums over its length classes (A7-A17).

One sum costs about a hundred random numbers, so none is made in the yearly loop. The west's are
constant. The south's mean lengths change as fish arrive, so each draw gets a polynomial in mean
length, over the range that each age can reach. Where that is not accurate, the sum is made
after all.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import erfcx

from operating_models.biology.growth import length_at
from operating_models.declaration import Array
from operating_models.kernel import exp, kernel, multiply_add, stage, step
from operating_models.model import Parameters
from operating_models.tiles import WIDTH, Tile, Tiles, pack

CLASSES = 44
OCTOBER = 4
"""Phases 0 to 3 are the middles of the quarters; 1 October comes between the last two."""
WEIGHT, OGIVE, OGIVE_WEIGHT = range(3)
"""The ogive is selectivity in a quarter, and maturity in October. Selected fish have the weight
of the catch, and all others that of the survey."""

BYCATCH_AGE = (0, 0, 0, 1)
"""In each quarter. Small sardine have turned 1 by the fourth."""

_AGES = np.arange(6) + np.array([3 / 8, 5 / 8, 7 / 8, 1 / 8, 0])[:, None]
_SCRATCH = 3
_DEGREE = 17
_NODES = 8
_AT = np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)
_TO_POWERS = np.linalg.inv(np.vander(_AT, increasing=True))
_TOLERANCE = 2e-7


class Coast(NamedTuple):
    """A coast's ogives and spread of length, by phase (and age) and draw.

    `weight` holds a coefficient and an exponent, and then those of the catch.
    """

    weight: Array
    half: Array
    width: Array
    sd: Array


@stage
def _at_length(coast: Tile, phase: int, i: int, out: Array) -> None:
    """Weight, the ogive (A8, A17) and their product, at each class's midpoint."""
    half = coast.half[phase, i]
    width = coast.width[phase, i]
    weight = coast.weight
    differs = phase != OCTOBER and (weight[0, i] != weight[2, i] or weight[1, i] != weight[3, i])
    for k in range(CLASSES):
        length = 2.75 + k / 2
        if phase == OCTOBER:
            ogive = 1 / (1 + math.exp(-(length - half) / width))
        else:
            ogive = 1 / (1 + math.exp(-(min(length, 23.25) - half) / width)) if length > 6 else 0.0
        out[WEIGHT, k] = weight[0, i] * length ** weight[1, i]
        caught = weight[2, i] * length ** weight[3, i] if differs else out[WEIGHT, k]
        out[OGIVE, k] = ogive
        out[OGIVE_WEIGHT, k] = ogive * caught


def _fit_tail() -> Array:
    """The normal tail beyond z, over exp(-z^2 / 2), as a polynomial in (z - 4) / (z + 4)."""

    def scaled(x: Any) -> Any:
        return erfcx(4 * (1 + x) / (1 - x) / math.sqrt(2)) / 2

    powers = np.polynomial.chebyshev.cheb2poly(
        np.polynomial.chebyshev.chebinterpolate(scaled, _DEGREE)
    )
    return np.array(powers[::-1], float)


_TAIL = _fit_tail()


@step
def _below(z: float) -> float:
    """The normal distribution function, within 1e-13. Unlike the C library's, it vectorises."""
    x = (abs(z) - 4) / (abs(z) + 4)
    scaled = 0.0
    for k in range(_DEGREE + 1):
        scaled = multiply_add(scaled, x, _TAIL[k])
    tail = scaled * exp(-z * z / 2)
    return tail if z < 0 else 1 - tail


@stage
def _sums(mean: float, sd: float, phase: int, at_length: Array) -> tuple[float, float, float]:
    """The three means over a normal distribution of length (A12, A14)."""
    below = at_length[_SCRATCH]
    for k in range(48):  # a whole number of vectors
        below[k] = _below((2.5 + k / 2 - mean) * (1 / sd))
    below[0] = _below(-mean / sd) if phase == OCTOBER else 0.0
    below[CLASSES] = 1.0
    weight = ogive = both = 0.0
    for k in range(CLASSES):
        share = below[k + 1] - below[k]
        weight += share * at_length[WEIGHT, k]
        ogive += share * at_length[OGIVE, k]
        both += share * at_length[OGIVE_WEIGHT, k]
    return weight, ogive, both


@kernel
def _tabulate(coast: Coast, centre: Array, radius: Array) -> tuple[Array, Array]:
    """Polynomials in (mean length - centre) / radius, and the largest relative error of each."""
    phases, ages, draws = centre.shape
    table = np.zeros((draws, phases, ages, 3, _NODES))
    error = np.zeros(centre.shape)
    values = np.empty((4, 48))
    for i in range(draws):
        for phase in range(phases):
            _at_length(coast, phase, i, values)
            for age in range(ages):
                middle = centre[phase, age, i]
                reach = radius[phase, age, i]
                sd = coast.sd[phase, age, i]
                powers = table[i, phase, age]
                for node in range(_NODES if reach > 0 else 1):
                    sums = _sums(middle + reach * _AT[node], sd, phase, values)
                    for part in range(3):
                        for power in range(_NODES if reach > 0 else 1):
                            powers[part, power] += sums[part] * (
                                _TO_POWERS[power, node] if reach > 0 else 1.0
                            )
                if not reach > 0:
                    continue
                for end in range(-1, 2, 2):  # the error is largest at the ends
                    sums = _sums(middle + reach * end, sd, phase, values)
                    for part in range(3):
                        fitted = 0.0
                        for power in range(_NODES - 1, -1, -1):
                            fitted = fitted * end + powers[part, power]
                        miss = abs(fitted - sums[part]) / max(sums[part], 1e-3)
                        error[phase, age, i] = max(error[phase, age, i], miss)
    return table.transpose(1, 2, 3, 4, 0), error


def _coast(p: Parameters, name: str) -> Coast:
    october = p[f"{name}_october_length_sd"]
    terms = ("weight_coefficient", "weight_exponent")
    usual = [p[term] for term in terms]
    in_catch = [p.get(f"{name}_catch_{term}", p[term]) for term in terms]
    return Coast(
        np.array([*usual, *in_catch]),
        np.vstack([p[f"{name}_selectivity_length"], p["maturity_length"]]),
        np.array([p["selectivity_width"]] * 4 + [p["maturity_width"]]),
        np.concatenate([p[f"{name}_length_sd"], [np.vstack([october[0], october])]]),
    )


def first_lengths(p: Parameters) -> Array:
    """The south's mean lengths in the November before the start."""
    lengths = length_at(_AGES[3], p, "south_")
    lengths[1:] = p.get("south_initial_length", lengths[1:])
    return lengths


def _south_ranges(p: Parameters, west: Array, resident: Array) -> tuple[Array, Array]:
    """The centre and radius of the mean lengths that each phase and age can have (A13-A16)."""
    limit = p["south_asymptotic_length"]
    first = first_lengths(p)
    eighth = np.exp(p["south_growth_rate"] / -8)
    bounds = np.array([resident, resident])

    def grown(lengths: Array, eighths: int) -> Array:
        return limit - (limit - lengths) * eighth**eighths

    def widened(span: Array, length: Array) -> Array:
        return np.array([np.minimum(span[0], length), np.maximum(span[1], length)])

    for age in range(6):
        if age > 0:
            bounds[:, OCTOBER, age] = grown(bounds[:, 2, age - 1], 1)
            bounds[:, 3, age] = widened(grown(bounds[:, OCTOBER, age], 1), first[age])
            for before, phase in ((3, 0), (0, 1), (1, 2)):
                bounds[:, phase, age] = grown(bounds[:, before, age], 2)
        if age < 3:
            bounds[:, 2, age] = widened(bounds[:, 2, age], west[2, age])
    return (bounds[0] + bounds[1]) / 2, (bounds[1] - bounds[0]) / 2


def pack_lengths(p: Parameters) -> Tiles:
    """The tables of length for a block's draws. Draws that share their growth share one tile."""
    words = ("length", "growth", "weight_", "_width")
    names = [name for name in p if any(word in name for word in words)]
    if all((p[name] == p[name][..., :1]).all() for name in names):
        p = {name: p[name][..., :1].copy() for name in names}
    west = length_at(_AGES, p, "west_")
    resident = length_at(_AGES, p, "south_")
    centre, radius = _south_ranges(p, west, resident)
    south = _coast(p, "south")
    table, error = _tabulate(south, centre, radius)
    coast = _coast(p, "west")
    fixed = (west, np.zeros_like(west))
    means = caught = _tabulate(coast, *fixed)[0][:, :, :, 0]
    if "west_catch_weight_coefficient" in p:
        caught = _tabulate(coast._replace(weight=coast.weight[[2, 3, 2, 3]]), *fixed)[0][:, :, :, 0]
    return pack(
        west=means,
        bycatch_weight=caught[range(4), BYCATCH_AGE, WEIGHT],
        west_length=west[2, :3],
        young_length=resident[:4, 0],
        asymptotic_length=p["south_asymptotic_length"],
        eighth=np.exp(p["south_growth_rate"] / -8),
        table=table,
        centre=centre,
        scale=1 / np.maximum(radius, 1e-9),
        reach=np.where(error <= _TOLERANCE, radius + 1e-9, -1),
        **south._asdict(),
    )


@stage
def south_means(
    lengths: Tile, phase: int, first_part: int, mean: Array, out: Array, scratch: Array
) -> None:
    """Fill `out` (age, part) at the south's mean lengths, for parts from `first_part` on."""
    for age in range(6):
        centre = lengths.centre[phase, age]
        scale = lengths.scale[phase, age]
        reach = lengths.reach[phase, age]
        for part in range(first_part, 3):
            powers = lengths.table[phase, age, part]
            for i in range(WIDTH):
                x = (mean[age, i] - centre[i]) * scale[i]
                value = powers[_NODES - 1, i]
                for power in range(_NODES - 2, -1, -1):
                    value = value * x + powers[power, i]
                out[age, part, i] = max(value, 0.0)
        beyond = 0
        for i in range(WIDTH):
            beyond += abs(mean[age, i] - centre[i]) > reach[i]
        if beyond == 0:
            continue
        for i in range(WIDTH):
            if abs(mean[age, i] - centre[i]) > reach[i]:
                _at_length(lengths, phase, i, scratch)
                sums = _sums(mean[age, i], lengths.sd[phase, age, i], phase, scratch)
                out[age, 0, i], out[age, 1, i], out[age, 2, i] = sums
