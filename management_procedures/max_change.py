"""Bounds on how far a limit moves from one year to the next, around any rule."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from management_procedures.observed import Array, Observed
from management_procedures.rule import LimitNameError


class MaxChange(BaseModel):
    """The largest fall and rise of one limit."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    down: float = Field(1, ge=0, le=1)
    """The largest fall, as a share of last year's final limit."""
    up: float | None = Field(None, ge=0)
    """The largest rise. There is none after a limit of 0, or a closure would last for good."""
    except_when: str | None = None
    """A flag of the rule, such as its low-biomass branch, that lifts both bounds."""

    def applied(self, name: str, limits: Mapping[str, Any], observed: Observed) -> dict[str, Array]:
        """The limit `name` within its bounds. Its parts, if it has any, keep their proportions."""
        parts = (name,) if name in limits else observed.fishery.series[name]
        if not parts:
            raise LimitNameError(f"does not set {name}, which max_change bounds")
        if any(part not in limits for part in parts):
            return {}
        values = [np.ma.filled(limits[part], np.nan) for part in parts]
        if not all(_is_usable(value, observed.replicates) for value in values):
            return {}  # a bad limit must be reported, not clipped into a good one
        last = observed.last(name, at_start=0)
        wanted = sum(values[1:], start=values[0])
        highest = np.inf if self.up is None else np.where(last > 0, (1 + self.up) * last, np.inf)
        bounded = np.minimum(np.maximum(wanted, (1 - self.down) * last), highest)
        if self.except_when is not None:
            bounded = np.where(limits.get(self.except_when, False), wanted, bounded)
        if len(parts) == 1:
            return {parts[0]: bounded}
        if ((wanted == 0) & (bounded > 0)).any():
            values = [
                np.where(wanted > 0, value, observed.last(part))
                for part, value in zip(parts, values, strict=True)
            ]
            wanted = np.where(wanted > 0, wanted, last)
        factor = bounded / np.where(wanted > 0, wanted, 1)
        return {part: value * factor for part, value in zip(parts, values, strict=True)}


def _is_usable(limit: Array, replicates: int) -> bool:
    if limit.dtype.kind not in "iuf" or limit.shape not in ((), (replicates,)):
        return False
    return bool((np.isfinite(limit) & (limit >= 0)).all())
