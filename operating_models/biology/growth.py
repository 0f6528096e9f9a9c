"""Length, and what follows from it."""

import numpy as np

from operating_models.declaration import POSITIVE, Array, Parameter, Range
from operating_models.model import Parameters

LENGTH = Range(0, 1000, exclusive=True)

GROWTH_PARAMETERS = (
    Parameter("asymptotic_length", "cm", "L-infinity", LENGTH),
    Parameter(
        "growth_rate", "1/year", "Kappa. Lengths must rise with age", Range(0, 20, exclusive=True)
    ),
    Parameter("age_at_zero_length", "year", "t0", Range(-10, 1)),
)
WEIGHT_COEFFICIENT = Parameter("weight_coefficient", "g", "Weight at 1 cm", POSITIVE)
WEIGHT_EXPONENT = Parameter("weight_exponent", "1", "Power of length in weight", Range(1, 5))
MATURITY_LENGTH = Parameter("maturity_length", "cm", "Length at 50% maturity", LENGTH)
MATURITY_WIDTH = Parameter("maturity_width", "cm", "Scale of that logistic", POSITIVE)


def length_at(ages: Array, p: Parameters, prefix: str = "") -> Array:
    """Von Bertalanffy's curve, with shape (*ages, draws). It is negative before t0."""
    age = ages[..., None] - p[f"{prefix}age_at_zero_length"]
    return p[f"{prefix}asymptotic_length"] * (1 - np.exp(-p[f"{prefix}growth_rate"] * age))


def ogive(length: Array, half: Array, width: Array) -> Array:
    """1 / (1 + exp(-(length - half) / width))."""
    from scipy.special import expit  # slow to import

    return np.asarray(expit((length - half) / width))
