"""A whole procedure: a rule, and what sets the limits that the rule leaves out."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from management_procedures.observed import Array, Observed
from management_procedures.rule import LimitNameError, Limits, Rule


@dataclass(frozen=True)
class Procedure:
    rule: Rule
    others: Mapping[str, Rule] = field(default_factory=dict)
    """A rule for each limit that the main rule does not set."""

    def decide(self, observed: Observed, initial: Mapping[str, Array] | None = None) -> Limits:
        """The initial limits or, given those, the final ones. Each rule revises only its own."""
        own = initial and {k: v for k, v in initial.items() if k not in self.others}
        limits = dict(_call(self.rule, observed, own))
        for name, other in self.others.items():
            if name in limits:
                raise LimitNameError(f"sets {name}, which other_limits sets too")
            if initial is None:
                limits |= _call(other, observed, None)
            elif name in initial:
                limits |= _call(other, observed, {name: initial[name]})
        return limits


def _call(rule: Rule, observed: Observed, initial: dict[str, Array] | None) -> Limits:
    limits: object = rule.initial(observed) if initial is None else rule.revise(observed, initial)
    if not isinstance(limits, Mapping):
        raise TypeError(f"returned {type(limits).__name__}, not a dict of limits by name")
    return limits
