"""Acoustic surveys, whose sampling variance rises as abundance falls."""

from typing import NamedTuple

import numpy as np

from operating_models.declaration import ANY, POSITIVE, Array, Parameter, Range
from operating_models.kernel import exp, kernel, ratio
from operating_models.model import Parameters

VARIANCE = Range(0, 25)


class Survey(NamedTuple):
    bias: Array
    largest_variance: Array
    intercept: Array
    slope: Array
    other_variance: Array


def survey_parameters(
    name: str, unit: str, regression: tuple[float, float, float], source: str
) -> list[Parameter]:
    """`regression` is the largest sampling variance, its intercept and its slope."""
    largest, intercept, slope = regression
    return [
        Parameter(f"{name}_bias", "1", "Median survey over true abundance", POSITIVE),
        Parameter(f"{name}_extra_variance", "1", "Additional variance", VARIANCE, default=0),
        *(
            Parameter(f"{name}_variance_{part}", u, text, valid, default=value, source=source)
            for part, u, text, valid, value in (
                ("cap", "1", "Largest sampling variance", VARIANCE, largest),
                ("intercept", "1", "Sampling variance at high abundance", VARIANCE, intercept),
                ("slope", unit, "Sampling variance adds this over abundance", ANY, slope),
            )
        ),
    ]


def survey_from(p: Parameters, name: str, bias_cv: Array | float = 0.0) -> Survey:
    """`bias_cv` is the part of the acoustic bias that varies from year to year."""
    return Survey(
        p[f"{name}_bias"],
        p[f"{name}_variance_cap"],
        p[f"{name}_variance_intercept"],
        p[f"{name}_variance_slope"],
        p[f"{name}_extra_variance"] + bias_cv**2,
    )


@kernel
def observe(abundance: Array, survey: Survey, normal: Array) -> Array:
    """A log-normal estimate of `abundance` (de Moor 2016a, eqs A.28-A.33)."""
    bias, largest, intercept, slope, other = survey
    estimate = np.empty(abundance.size)
    for i in range(abundance.size):
        sampling = min(largest[i], max(intercept[i] + ratio(slope[i], abundance[i]), 0.0))
        estimate[i] = bias[i] * abundance[i] * exp(normal[i] * np.sqrt(sampling + other[i]))
    return estimate
