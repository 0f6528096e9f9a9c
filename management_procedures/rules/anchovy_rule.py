"""The anchovy TAC and its allowance of small sardine, as in the reconstruction of OMP-14."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from management_procedures.observed import Array, Observed
from management_procedures.rule import UNREVISED, Limits, Rule
from management_procedures.words import percent

Share = Annotated[float, Field(ge=0, le=1)]
_RECRUIT_SURVEY = ("anchovy_recruit_survey", "recruit_survey_timing")


class AnchovyRule(Rule):
    """The anchovy limits of both joint rules."""

    alpha: NonNegativeFloat = 0.889
    """Scales the anchovy TAC."""
    zero_catch_share: float = Field(0.25, ge=0, lt=1)
    """Share of the critical biomass at which a TAC reaches zero."""
    drop_power: PositiveFloat = 2
    """Shape of the fall to zero."""

    anchovy_scale: NonNegativeFloat = 300
    """Anchovy TAC at average surveys and alpha = 1, kt."""
    anchovy_initial_share: Share = 0.85
    """Scales the initial TAC down."""
    anchovy_recruit_weight: Share = 0.7
    """Weight on recruits; the rest is on November biomass."""
    anchovy_average_biomass: PositiveFloat = 1380.28
    """Average November survey, kt."""
    anchovy_average_recruits: PositiveFloat = 217.3
    """Average surveyed recruits, taken back to November, billions."""
    anchovy_mortality: float = Field(1.2, ge=0, le=10)
    """Natural mortality that takes them back, per year."""
    anchovy_min: NonNegativeFloat = 120
    """Smallest anchovy TAC above the buffer, kt."""
    anchovy_max: NonNegativeFloat = 450
    """Largest anchovy TAC, kt."""
    anchovy_max_drop: Share = 0.25
    """Largest fall from the last TAC, or from the tier if that is lower."""
    anchovy_tier: NonNegativeFloat = 330
    """The tier, kt."""
    anchovy_critical: PositiveFloat = 600
    """Survey biomass below which the low-biomass branch applies, kt."""
    anchovy_buffer: PositiveFloat = 700
    """Survey biomass from which the lower limit applies in full, kt."""

    gamma_min: Share = 0.1
    """Bycatch allowance over the initial anchovy TAC, at low sardine biomass."""
    gamma_rise: Share = 0.1
    """What high sardine biomass adds to it."""
    gamma_midpoint: NonNegativeFloat = 2000
    """Sardine survey at half of that rise, kt."""
    gamma_width: PositiveFloat = 1177.8
    """From there to 95% of the rise, kt."""
    anchovy_allowance: NonNegativeFloat = 0.5
    """Anchovy in the sardine fishery, kt."""

    @model_validator(mode="after")
    def _anchovy_in_order(self) -> Self:
        self._require_order("anchovy")
        return self

    def _require_order(self, species: str) -> None:
        if getattr(self, f"{species}_min") > getattr(self, f"{species}_max"):
            raise ValueError(f"{species}_min must not exceed {species}_max")
        if getattr(self, f"{species}_critical") >= getattr(self, f"{species}_buffer"):
            raise ValueError(f"{species}_critical must be below {species}_buffer")

    def _anchovy_in_words(self) -> str:
        usual = min(max(self.alpha * self.anchovy_scale, self.anchovy_min), self.anchovy_max)
        return (
            f"The anchovy TAC is {usual:.0f} kt at average surveys and follows them, within "
            f"{self.anchovy_min:g} to {self.anchovy_max:g} kt. "
            f"{held_up(self.anchovy_max_drop, self.anchovy_tier)} Below a survey of "
            f"{self.anchovy_critical:g} kt it falls steeply all the same."
        )

    def _initial_anchovy(self, observed: Observed, sardine: Array) -> Limits:
        """The initial anchovy limits. `sardine` is the last November survey of sardine."""
        tac = self._anchovy_tac(observed, self.anchovy_initial_share, 1.0)
        odds = np.exp((self.gamma_midpoint - sardine) * (math.log(19) / self.gamma_width))
        gamma = self.gamma_min + self.gamma_rise / (1 + odds)
        return {
            "anchovy_tac": tac,
            "bycatch_allowance": gamma * tac,
            "anchovy_allowance": self.anchovy_allowance,
            "anchovy_low_biomass": observed.last("anchovy_survey") < self.anchovy_critical,
        }

    def _revised_tac(self, observed: Observed, first: Array) -> Array:
        if any(map(observed.missed, _RECRUIT_SURVEY)):
            return first
        return np.maximum(first, self._anchovy_tac(observed, 1.0, self._anchovy_recruits(observed)))

    def _final_anchovy(self, observed: Observed, limits: dict[str, Array]) -> Limits:
        first = limits["anchovy_tac"]
        if observed.missed("bycatch_ratio"):  # gamma, which the initial allowance assumed
            ratio = limits["bycatch_allowance"] / np.where(first > 0, first, np.inf)
        else:
            ratio = observed.last("bycatch_ratio")
        tac = self._revised_tac(observed, first)
        # The initial allowance is gamma times the initial TAC, so this is eq. A.12.
        allowance = np.maximum(limits["bycatch_allowance"], ratio * first) + ratio * (tac - first)
        return {"anchovy_tac": tac, "bycatch_allowance": allowance}

    def _why_bycatch(self, observed: Observed, initial: dict[str, Array] | None) -> str:
        why = "gamma times the initial anchovy TAC"
        if initial is None:
            return why
        if observed.missed("bycatch_ratio"):
            return "gamma times the final anchovy TAC, as the May ratio was missed"
        by_ratio = observed.last("bycatch_ratio") * initial["anchovy_tac"]
        if by_ratio[0] > initial["bycatch_allowance"][0]:
            why = "the May ratio, which is above gamma, times the initial anchovy TAC"
        return f"{why}, plus the May ratio times its increase"

    def _why_anchovy(self, observed: Observed, initial: dict[str, Array] | None) -> str:
        if initial is not None and any(map(observed.missed, _RECRUIT_SURVEY)):
            return UNREVISED
        share = self.anchovy_initial_share if initial is None else 1.0
        recruits = 1.0 if initial is None else self._anchovy_recruits(observed)
        tac = self._anchovy_tac(observed, share, recruits)[0]
        survey = observed.last("anchovy_survey")
        if initial is not None and tac < initial["anchovy_tac"][0]:
            return "the initial TAC, which a revision cannot lower"
        if survey[0] < self.anchovy_critical:
            return "the low-biomass branch"
        formula = "alpha and the November survey" if initial is None else "alpha and both surveys"
        free = self._free_anchovy(survey, share, recruits)[0]
        if survey[0] < self.anchovy_buffer and tac > free:
            return f"{formula}, blended with the lower bound in the buffer"
        return bound(tac, free, self.anchovy_min, formula)

    def _drop(self, biomass: Array, critical: float) -> Array:
        """Falls from 1 at the critical biomass to 0."""
        zero = self.zero_catch_share * critical
        above_zero: Array = biomass.clip(zero, critical) - zero
        return (above_zero * (1 / (critical - zero))) ** self.drop_power

    def _anchovy_recruits(self, observed: Observed) -> Array:
        """The recruit survey taken back to November, relative to its average."""
        rate = self.anchovy_mortality
        timing = observed.last("recruit_survey_timing")
        if (timing == timing[0]).all():  # as in any simulation
            timing = timing[:1]
        recruits = observed.last("anchovy_recruit_survey") * np.exp(timing * (rate / 12))
        recruits += observed.last("anchovy_catch_before_survey")
        recruits *= math.exp(rate / 2) / self.anchovy_average_recruits
        return recruits

    def _free_anchovy(self, survey: Array, share: float, recruits: Array | float) -> Array:
        """The anchovy TAC before any bound."""
        scale = self.alpha * share * self.anchovy_scale
        weight = self.anchovy_recruit_weight
        free = survey * (scale * (1 - weight) / self.anchovy_average_biomass)
        free += scale * weight * recruits
        return free

    def _anchovy_tac(self, observed: Observed, share: float, recruits: Array | float) -> Array:
        survey = observed.last("anchovy_survey")
        free = self._free_anchovy(survey, share, recruits)
        last = observed.last("anchovy_tac", at_start=0)
        tac = lowest(last, self.anchovy_max_drop, self.anchovy_tier, self.anchovy_min)
        np.minimum(np.maximum(free, tac, out=tac), self.anchovy_max, out=tac)
        low = (survey < self.anchovy_buffer).nonzero()[0]
        critical = self.anchovy_critical
        survey = survey[low]
        reduced = np.minimum(free[low], self.anchovy_max) * self._drop(survey, critical)
        blend = np.maximum(survey - critical, 0.0) * (1 / (self.anchovy_buffer - critical))
        tac[low] = reduced + blend * (tac[low] - reduced)
        return tac


def lowest(last_tac: Array, max_drop: float, tier: float, smallest: float) -> Array:
    """The lowest TAC allowed: max(smallest, (1 - max_drop) * min(last TAC, tier))."""
    floor = (1 - max_drop) * last_tac
    return floor.clip(smallest, max(smallest, (1 - max_drop) * tier), out=floor)


def held_up(max_drop: float, tier: float) -> str:
    """`lowest`, in words."""
    return f"It is at least {percent(1 - max_drop)} of last year's, counted up to {tier:g} kt."


def bound(tac: float, free: float, smallest: float, formula: str) -> str:
    """In words, the bound that moved a TAC from its `free` value, or else the formula."""
    if tac < free:
        return f"the maximum of {tac:g}"
    if tac == free:
        return formula
    return f"the minimum of {tac:g}" if tac == smallest else "the bound on the fall from last year"
