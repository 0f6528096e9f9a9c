"""Where a run has taken spawners far below those that its recruitment can speak for."""

import numpy as np

from management_procedures.words import spoken
from mse_pipeline.analysis.decision.evidence import Evidence
from mse_pipeline.analysis.decision.wording import Wording
from mse_pipeline.store import schema

_OFTEN = 0.05


def cautions(evidence: Evidence) -> list[str]:
    """A warning for each stock whose spawners often fall far, while its recruits ignore them."""
    path = f"{schema.OVERVIEW}/scarcity"
    if path not in evidence.store.paths or not evidence.status.finished:
        return []
    scarcity = evidence.store.values(path)
    wording = Wording(evidence)
    warnings = []
    for k, name in enumerate(evidence.labels(f"{schema.OVERVIEW}/spawners")):
        shares = np.nan_to_num(scarcity[:, :, k, 0])
        count = int((shares > _OFTEN).any(axis=0).sum())
        if count:
            s, p = np.unravel_index(shares.argmax(), shares.shape)
            share, below, is_given = scarcity[s, p, k]
            known = "the first year's with no catch"
            if is_given:
                known = "the least in the years that recruits are drawn from"
            warnings.append(
                f"The {spoken(name)} is often below {below:.3g} kt, which is half of {known}, yet "
                f"its recruitment does not fall. This holds for {count} of {shares.shape[1]} "
                f"procedures, and in {share:.0%} of years for {wording.procedures[p]}, in the "
                f"scenario {wording.rows[s]}. Their risks are likely to be too low, and their "
                'catches too high. Try a curve, or the form "binned".'
            )
    return warnings
