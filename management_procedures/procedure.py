"""A whole procedure: a rule, and what sets the limits that the rule leaves out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from management_procedures.max_change import MaxChange
from management_procedures.observed import Array, Observed
from management_procedures.rule import LimitNameError, Limits, Rule


@dataclass(frozen=True)
class Procedure:
    rule: Rule
    others: Mapping[str, Rule] = field(default_factory=dict)
    """A rule for each limit that the main rule does not set."""
    max_change: Mapping[str, MaxChange] = field(default_factory=dict)

    def decide(self, observed: Observed, initial: Mapping[str, Array] | None = None) -> Limits:
        """The initial limits or, given those, the final ones. Each rule revises only its own."""
        own = (
            None if initial is None else {k: v for k, v in initial.items() if k not in self.others}
        )
        limits: dict[str, Any] = dict(_call(self.rule, observed, own))
        for name, other in self.others.items():
            if name in limits:
                raise LimitNameError(f"sets {name}, which other_limits sets too")
            if initial is None or name in initial:
                for key, value in _call(
                    other, observed, None if initial is None else {name: initial[name]}
                ).items():
                    shared_flag = key in limits and key in observed.fishery.flags
                    limits[key] = np.logical_or(limits[key], value) if shared_flag else value
        for name, bounds in self.max_change.items():
            limits |= bounds.applied(name, limits, observed)
        return limits

    def explain(self, observed: Observed, initial: Mapping[str, Array] | None) -> dict[str, str]:
        """What decides each limit of one replicate."""
        given = None if initial is None else dict(initial)
        said = {
            k: v
            for rule in (self.rule, *self.others.values())
            for k, v in rule.explain(observed, given).items()
        }
        bounded, free = (
            each.decide(observed, initial) for each in (self, replace(self, max_change={}))
        )
        return {
            name: "the bound on its change from last year"
            if not np.allclose(value, free[name], rtol=1e-12, atol=0)
            else said.get(name)
            or said.get(name.partition("[")[0])
            or "the rule, which gives no reason"
            for name, value in bounded.items()
        }


def _call(rule: Rule, observed: Observed, initial: dict[str, Array] | None) -> Limits:
    limits: object = rule.initial(observed) if initial is None else rule.revise(observed, initial)
    if not isinstance(limits, Mapping):
        raise TypeError(f"returned {type(limits).__name__}, not a dict of limits by name")
    return limits
