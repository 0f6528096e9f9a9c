"""The numbers that a first study needs and that an assessment does not settle."""

from dataclasses import dataclass

import numpy as np

from mse_pipeline.analysis import Equilibrium, equilibrium
from mse_pipeline.importing.description import Assessment
from mse_pipeline.importing.stock import ImportedStock
from mse_pipeline.study import Plan

_DRAWS = 256
_PROXY = 0.35
_DEPLETED = 0.2
_TRIGGER_OVER_LIMIT = 1.4
_POOR_RECRUITMENT = 0.7


def rounded(value: float, digits: int = 3) -> float:
    """Round to a number of significant digits."""
    return float(f"{value:.{digits}g}")


@dataclass(frozen=True)
class Yardsticks:
    """A study's reference points. The defaults serve the draft from which they are worked out."""

    blim: float = 1
    trigger: float = 1
    f_msy: float = 0.1
    advised_f: float = 0.1
    """As in ICES's advice, F at MSY is cut to the F that gives a long-run risk of 5%."""
    poor_recruitment: float = 1
    why_blim: str = ""
    why_trigger: str = ""
    why_f_msy: str = ""


def yardsticks_of(assessment: Assessment, stock: ImportedStock, draft: Plan) -> Yardsticks:
    """Take the reference points from the source, or work them out from a draft of the study."""
    stated = assessment.reference_points
    references = draft.scenarios[0].draw(range(_DRAWS), 0).by_name
    if "blim" in stated:
        blim = stated["blim"]
        why_blim = "as the source states it"
    elif stock.is_fitted:
        blim = rounded(assessment.history["spawning_biomass"].min())
        why_blim = "ASSUMED to be the lowest spawning biomass on record"
    else:
        blim = rounded(_DEPLETED * float(np.median(references["unfished_spawning_biomass"])))
        why_blim = f"ASSUMED to be {_DEPLETED:.0%} of the unfished spawning biomass"
    # The draws' own F at MSY ignores noise, and on a hockey stick it can lie on a cliff.
    widest = float(np.clip(2 * np.median(references["f_msy"]), 0.1, 3))
    long_run = equilibrium(draft, blim, max_f=widest, draws=_DRAWS)
    f_msy, why_f_msy = _best_f(long_run)
    advised = min(f_msy, long_run.f_p05 or f_msy)
    return Yardsticks(
        blim=blim,
        trigger=stated.get("trigger", rounded(_TRIGGER_OVER_LIMIT * blim)),
        f_msy=rounded(f_msy, 2),
        advised_f=rounded(advised, 2),
        poor_recruitment=rounded(min(_POOR_RECRUITMENT, stock.recent_share), 2),
        why_blim=why_blim,
        why_trigger="as the source states it"
        if "trigger" in stated
        else f"ASSUMED to be {_TRIGGER_OVER_LIMIT} times Blim",
        why_f_msy=why_f_msy,
    )


def _best_f(long_run: Equilibrium) -> tuple[float, str]:
    f, spawners = (long_run.by_f[name].to_numpy() for name in ("f", "ssb_p50"))
    if long_run.f_msy and np.interp(long_run.f_msy, f, spawners) >= long_run.blim / 2:
        return long_run.f_msy, "a quick estimate by `mse equilibrium`"
    return (
        float(np.interp(-_PROXY * spawners[0], -spawners, f)),
        f"a proxy that leaves {_PROXY:.0%} of the unfished spawners, as yield has no safe peak",
    )
