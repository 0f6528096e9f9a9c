"""When in the year the fish are caught and surveyed."""

import numpy as np

from operating_models.declaration import Array

SURVEY_TIMING = 0.5
"""Months from 1 May to the recruit survey (assumption 6)."""


def pulse(rate: Array, months_before: float, months_after: float) -> Array:
    """Natural survival up to a pulse of catch, and from it."""
    return np.exp(np.outer([-months_before / 12, -months_after / 12], rate))


def survival_to_survey(species: str, rate: Array, timing: float) -> Array:
    """Survival of recruits up to their catch, and from it until the survey (A.34).

    Sardine are caught half-way to the survey, and anchovy on 1 May.
    """
    if species == "anchovy":
        return pulse(rate, 6, timing)
    return pulse(rate, (6 + timing) / 2, (6 + timing) / 2)
