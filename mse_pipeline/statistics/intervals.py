"""The values that a statistic could have, within its Monte Carlo error."""

import numpy as np

from operating_models.declaration import Array

SURE = 2
"""Standard errors between a value and its bound, or between two values."""


def interval(
    value: Array | float,
    error: Array | float,
    units: Array | float | None = None,
    reach: Array | float = SURE,
) -> tuple[Array, Array]:
    """From `reach` standard errors below a value to `SURE` above it.

    A probability has so many independent `units`, and gets Wilson's interval. With none of 96:

    >>> [round(float(end), 4) for end in interval(0, 0, 96)]
    [0.0, 0.04]
    """
    value = np.asarray(value, float)
    if units is None:
        return value - reach * error, value + SURE * error
    return 1 - _upper(1 - value, error, units, reach), _upper(value, error, units, SURE)


def _upper(share: Array, error: Array | float, units: Array | float, reach: Array | float) -> Array:
    """The upper end of Wilson's interval, for units that may also lie between 0 and 1.

    It is the mean that the units would have if some part of them were 1, and had gone unseen. That
    part is as large as leaves the estimate `reach` of their standard errors below the mean.
    """
    room = np.maximum(1 - share, 1e-12)
    seen = (reach * error / room) ** 2
    unseen = reach**2 / units
    root = np.sqrt((unseen - seen) ** 2 + 4 * seen * (1 + unseen))
    part = (unseen - seen + root) / (2 * (1 + unseen))
    # Towards the nearer of 0 and 1, a count is so skewed that it needs half an event more.
    half_an_event = np.where(share > 0.5, error**2 / room, 0)
    half_an_event /= 2 * np.maximum(share, 0.5)
    return np.asarray(np.minimum(share + part * room + half_an_event, 1))
