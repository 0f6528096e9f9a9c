"""The value of information: what more could be had, within the limits, if the truth were known."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mse_pipeline.decision.judgement import Judgement
from mse_pipeline.statistics import Estimate


class Information(NamedTuple):
    axis: str | None
    """What becomes known: the level of an axis, or else the very scenario."""
    gains: Mapping[str, Estimate]
    """In each objective."""
    unknowing: int
    """The best procedure that meets the limits in all the scenarios at once."""
    knowing: Mapping[int, int]
    """The best in each scenario."""
    left_out: list[int]
    """Scenarios in which no procedure meets the limits."""


def values_of_information(judgement: Judgement) -> list[Information]:
    """There are none if no one procedure meets the limits wherever any does.

    Whoever knew the scenario would have to meet the limits in it. So the comparison is with a
    procedure that meets them in each scenario, and not only on average.
    """
    evidence = judgement.evidence
    required = judgement.binds[:, :-1] | (judgement.binds[:, -1:] & (evidence.weights > 0))
    meets = ~(judgement.broken[:, :-1] & required[..., None]).any(axis=0)
    meets &= np.isfinite(scores := judgement.scores[:-1])
    counted = required.any(axis=0)
    usable = np.asarray(counted & meets.any(axis=1))
    weights = usable * (evidence.weights if evidence.weights[usable].any() else 1.0)
    scenarios = np.flatnonzero(usable).tolist()

    def best(group: list[int]) -> int | None:
        able = np.flatnonzero(meets[group].all(axis=0))
        shares = weights[group] if weights[group].any() else np.ones(len(group))
        return int(able[(shares @ scores[group][:, able]).argmax()]) if able.size else None

    if len(scenarios) < 2 or (unknowing := best(scenarios)) is None:
        return []

    def gain(name: str, scenario: int, choice: int) -> Estimate:
        pair = (evidence.estimates(name, each, [{scenario: 1}])[0] for each in (choice, unknowing))
        return Estimate.less(*pair)

    levels = {k: evidence.tables[evidence.scenarios[k]].axes for k in scenarios}
    left_out, found = np.flatnonzero(counted & ~usable).tolist(), []
    for axis in (None, *dict.fromkeys(axis for each in levels.values() for axis in each)):
        groups = defaultdict(list)
        for k in scenarios:
            groups[levels[k].get(axis) if axis else k].append(k)
        knowing = {k: int(best(group) or 0) for group in groups.values() for k in group}
        gains = {
            name: Estimate.total(
                (weights[k] / weights.sum(), gain(name, k, choice)) for k, choice in knowing.items()
            )
            for name in judgement.goal.objectives
        }
        found.append(Information(axis, gains, unknowing, knowing, left_out))
    return found
