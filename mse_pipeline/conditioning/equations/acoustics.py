"""Acoustic surveys: biomass (de Moor et al. 2019, Appendix A) and its bias (2017, Section C)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from operating_models.declaration import Array

SQUARE_MILE = 1852.0**2
TARGET_STRENGTH = {
    "anchovy": (-21.12, -12.15),
    "sardine": (-13.21, -14.90),
    "horse_mackerel": (-7.75, -15.44),
}
"""a and b in dB per kg = a + b log10(cm), from Barange et al. (1996)."""


def cross_section(lengths: Array, numbers: Array, a: Array, b: Array) -> float:
    """The mean over fish of the backscatter, in square metres per kg (A2)."""
    return float(np.average(10 ** (a / 10) * lengths ** (b / 10), weights=numbers))


def density_per_echo(weights: Array, cross_sections: Array) -> Array:
    """Each species' kg per square metre, for one unit of area scattering coefficient (A3)."""
    return weights / (4 * math.pi * SQUARE_MILE * (weights * cross_sections).sum())


def stratum_biomass(densities: Array, lengths: Array, area: float) -> tuple[float, float]:
    """Kilotonnes in `area` square miles, and its variance. Transects weigh as their lengths."""
    mean = np.average(densities, weights=lengths)
    count = len(lengths)
    squares = ((lengths * (densities - mean)) ** 2).sum()
    variance = count / (count - 1) * squares / lengths.sum() ** 2
    scale = area * SQUARE_MILE / 1e6
    return float(mean * scale), float(variance * scale**2)


class ErrorFactor(NamedTuple):
    """A trapezium for the factor by which an estimate should be multiplied."""

    minimum: float
    lower: float
    upper: float
    maximum: float
    constant: bool


SARDINE_FACTORS = (
    ErrorFactor(0.90, 0.95, 1.05, 1.10, False),  # on-axis sensitivity
    ErrorFactor(0.75, 0.90, 1.10, 1.25, True),  # beam factor
    ErrorFactor(1.00, 1.05, 1.10, 1.15, False),  # surface schooling
    ErrorFactor(0.50, 0.90, 1.10, 1.50, False),  # target identification
    ErrorFactor(1.01, 1.05, 1.25, 2.00, False),  # weather
)
"""Table S3."""


def bias_prior(factors: Sequence[ErrorFactor]) -> tuple[float, float, float]:
    """The median of log bias, its deviation, and the deviation of its annual part."""
    generator = np.random.default_rng(0)
    size = 1_000_000
    constant = np.zeros(size)
    annual = np.zeros(size)
    for factor in factors:
        width = factor.maximum - factor.minimum
        corners = ((corner - factor.minimum) / width for corner in (factor.lower, factor.upper))
        part = constant if factor.constant else annual
        part -= np.log(stats.trapezoid(*corners, factor.minimum, width).rvs(size, generator))
    return float(np.median(constant + annual)), float(constant.std()), float(annual.std())
