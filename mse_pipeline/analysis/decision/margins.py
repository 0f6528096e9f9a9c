"""How surely a statistic is on its side of a requirement."""

import math

import numpy as np

from mse_pipeline.analysis.decision.evidence import Evidence
from mse_pipeline.statistics import Sample, mean
from mse_pipeline.study import Requirement
from operating_models.declaration import Array


def margins(evidence: Evidence, limit: Requirement) -> Array:
    """The standard errors from each value to the bound, by row and procedure."""
    declared = evidence.declared[limit.name]
    values = evidence.values[limit.name]
    errors = evidence.errors[limit.name]
    bound = limit.bound
    is_probability = evidence.is_probability(limit.name)
    percent = declared.statistic.percentile_across_draws()
    if percent and declared.baseline is None:
        # A median of whole years may have no error, and still be a year later with another seed.
        shares, errors = _shares_below(evidence, limit)
        values = np.where(np.isnan(values), np.nan, shares)
        bound = percent / 100
        is_probability = True
    if is_probability and not 0 < bound < 1:
        # One event settles it. No number of draws shows that there can never be one.
        is_strictest = bound == (0 if limit.sign > 0 else 1)
        return np.where(is_strictest & (values == bound), 0, np.inf)
    if is_probability:
        # An event that no draw met is not sure to be rarer than its bound, if draws are few.
        at_bound = math.sqrt(bound * (1 - bound) / evidence.draws)
        errors = np.where(np.isin(values, (0, 1)), at_bound, errors)
    errors = np.where(np.isnan(errors), np.inf, errors)
    with np.errstate(all="ignore"):
        return np.where(errors > 0, np.abs(values - bound) / errors, np.inf)


def _shares_below(evidence: Evidence, limit: Requirement) -> Array:
    """The share of draws below the bound, and its error. One on the bound is on its safe side."""
    shares = np.empty((2, len(evidence.rows), len(evidence.procedures)))
    is_below = np.less_equal if limit.sign > 0 else np.less
    for procedure in range(len(evidence.procedures)):
        below = is_below(evidence.measures(limit.name, procedure), limit.bound)
        for row in range(len(evidence.rows)):
            mixture = evidence.mixture(row)
            share = mean(Sample(below[[*mixture]], np.array([*mixture.values()])))
            shares[:, row, procedure] = share.value, share.standard_error
    return shares
