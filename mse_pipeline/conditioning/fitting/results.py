"""One variant's fit, and whether it has converged."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from mse_pipeline.conditioning.equations.assessment import PRIOR_TERMS, Fitted
from mse_pipeline.conditioning.equations.refits import ModeSearch
from mse_pipeline.conditioning.reading.assessment_file import Variant
from mse_pipeline.inputs import diagnose
from operating_models.declaration import Array

MOST_R_HAT, LEAST_ESS, MOST_DIVERGENT = 1.01, 400, 0.01
_NEAR_R_HAT = 1.03
NEEDS = {
    "need_catch": "catch",
    "need_bycatch": "bycatch",
    "need_catch_before": "catch before the recruit survey",
}

Arrays = dict[str, Array]


class AtMode(NamedTuple):
    """Of the parameters as they are stated, as in the papers."""

    parameters: Arrays
    state: Arrays
    terms: Arrays
    size: int
    settled: bool
    on_bounds: list[str]
    sample_sizes: dict[str, tuple[float, float]]
    """For each set of samples, the size that its weight implies, and Francis's."""


class End(NamedTuple):
    """Where a search ended."""

    search: ModeSearch
    mode: AtMode


class Peak(NamedTuple):
    """A distinct mode."""

    end: End
    starts: int
    """How many searches found it."""
    matters: bool


class Refits(NamedTuple):
    retrospective: dict[int, Array]
    """The spawners by year, for each last year."""
    left_out: pd.DataFrame
    """For each estimate, its survey, and the logs of it and of its prediction."""
    profile: pd.DataFrame
    """By multiple of the bias: the cost without its prior, and the mean biomass."""


class Drawn(NamedTuple):
    """By chain and draw; from a worker, by draw alone."""

    parameters: Arrays
    series: Arrays
    columns: Arrays
    stats: Arrays

    def thinned_with(self, more: "Drawn") -> "Drawn":
        """Each chain followed by its like in `more`, of which every second draw is kept."""
        return Drawn(
            *(
                {key: np.concatenate([ours[key], theirs[key]], axis=1)[:, ::2] for key in ours}
                for ours, theirs in zip(self, more, strict=True)
            )
        )


@dataclass
class VariantFit:
    variant: Variant
    peaks: list[Peak]
    """The best is first."""
    weights: Array
    refits: Refits | None = None
    drawn: Drawn | None = None
    paired: Arrays = field(default_factory=dict)
    """The other species' columns."""
    paired_converged: bool = True

    @property
    def mode(self) -> AtMode:
        return self.peaks[0].end.mode

    @cached_property
    def series(self) -> dict[str, Fitted]:
        model = self.variant.model
        return model.series(self.mode.parameters, self.mode.state, model.data)

    def label(self, series: str, area: int) -> str:
        areas = self.variant.model.settings.areas
        return f"{series} ({areas[area]})" if areas[1:] else series

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """Of the projection's inputs that vary."""
        rows = {
            name: (*np.percentile(each, [5, 50, 95]), *diagnose(each))
            for name, each in (self.drawn.columns if self.drawn else {}).items()
        }
        names = ["5%", "median", "95%", "R-hat", "bulk ESS"]
        return pd.DataFrame.from_dict(rows, "index", columns=names).dropna()

    @cached_property
    def faults(self) -> list[str]:
        """Why it has not converged."""
        if self.drawn is None:
            return [] if self.mode.settled else ["the search for the mode did not settle"]
        table, divergent = self.diagnostics, self.drawn.stats["diverging"].mean()
        others = [] if self.paired_converged else ["the anchovy fit has not converged"]
        if table.empty:
            return ["the chains did not move", *others]
        r_hat, size = table["R-hat"], table["bulk ESS"]
        checks = {
            f"R-hat is {r_hat.max():.3f} for {r_hat.idxmax()}": r_hat.max() < MOST_R_HAT,
            f"the bulk ESS is {size.min():.0f} for {size.idxmin()}": size.min() > LEAST_ESS,
            f"{divergent:.1%} of the draws diverged": divergent <= MOST_DIVERGENT,
        }
        return [fault for fault, passed in checks.items() if not passed] + others

    @property
    def nearly_converged(self) -> bool:
        """Whether it has not converged, but twice the draws would probably do."""
        if self.drawn is None or not self.faults or (table := self.diagnostics).empty:
            return False
        return bool(
            table["R-hat"].max() < _NEAR_R_HAT
            and table["bulk ESS"].min() > LEAST_ESS / 2
            and self.drawn.stats["lp"].size >= 2 * LEAST_ESS
            and self.drawn.stats["diverging"].mean() <= MOST_DIVERGENT
        )

    @cached_property
    def shortfalls(self) -> list[str]:
        """Catches that the stock cannot supply at the mode."""
        model, found = self.variant.model, []
        for key, name in NEEDS.items():
            for area, year, *rest in np.argwhere(
                (need := self.mode.state.get(key, np.zeros(1))) > 1
            ):
                when = f"{model.years[year]}" + "".join(f", quarter {q + 1}" for q in rest[:1])
                share = math.floor(1000 / need[area, year, *rest]) / 10
                found.append(
                    f"{model.settings.areas[area]} {name} in {when}: only {share:g}% is supplied"
                )
        return found

    @property
    def contributions(self) -> dict[str, float]:
        terms = {name: float(value) for name, value in self.mode.terms.items()}
        data = {name: value for name, value in terms.items() if value and name not in PRIOR_TERMS}
        k, n = self.mode.size, self.variant.model.data.points
        aic = 2 * sum(data.values()) + 2 * k
        return {
            "total": sum(terms.values()),
            **data,
            **{name: terms.get(name, 0.0) for name in PRIOR_TERMS},
            "parameters": k,
            "data points": n,
            "AICc": aic + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else math.nan,
        }
