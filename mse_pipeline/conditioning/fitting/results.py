"""One variant's fit, and whether it has converged."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from mse_pipeline.conditioning.equations.assessment import PRIOR_TERMS, Fitted
from mse_pipeline.conditioning.equations.inference import ModeSearch
from mse_pipeline.conditioning.equations.priors import Estimated
from mse_pipeline.conditioning.reading.assessment_file import Variant
from mse_pipeline.inputs import diagnose
from operating_models.declaration import Array

MOST_R_HAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.01
_NEAR_R_HAT = 1.03
NEEDS = {
    "need_catch": "catch",
    "need_bycatch": "bycatch",
    "need_catch_before": "catch before the recruit survey",
}
"""The parts of the state that exceed 1 where a catch cannot be supplied."""

Arrays = dict[str, Array]


class AtMode(NamedTuple):
    """The estimates at a mode of the parameters as they are stated, as in the papers."""

    parameters: Arrays
    state: Arrays
    terms: Arrays
    size: int
    """The number of free parameters."""
    settled: bool
    on_bounds: list[str]
    sample_sizes: dict[str, tuple[float, float]]
    """For each set of samples, the size that its weight implies, and Francis's."""

    @property
    def spawners(self) -> Array:
        """The spawning biomass of all areas, by year."""
        return np.asarray(self.state["spawning_biomass"].sum(axis=0))


class Peak(NamedTuple):
    """A mode of the posterior, and how many searches ended there."""

    search: ModeSearch
    mode: AtMode
    starts: int = 1
    matters: bool = True
    """False if it is far worse than the best."""


class Refits(NamedTuple):
    """The results of the further fits that test the base case."""

    retrospective: dict[int, Array]
    """The spawners by year, for each last year."""
    left_out: pd.DataFrame
    """For each estimate, its survey, and the logs of it and of its prediction."""
    profile: pd.DataFrame
    """By multiple of the bias: the cost without its prior, and the mean biomass."""


class Drawn(NamedTuple):
    """The sampler's results by chain and draw, or for one chain by draw alone."""

    parameters: Arrays
    series: Arrays
    columns: Arrays
    stats: Arrays

    def thinned_with(self, more: "Drawn") -> "Drawn":
        """Follow each chain with its like in `more`, and keep every second draw."""
        parts = [
            {key: np.concatenate([first[key], second[key]], axis=1)[:, ::2] for key in first}
            for first, second in zip(self, more, strict=True)
        ]
        return Drawn(*parts)


@dataclass
class VariantFit:
    """All that was found for one variant."""

    variant: Variant
    peaks: list[Peak]
    """The best is first."""
    weights: Array
    refits: Refits | None = None
    drawn: Drawn | None = None
    paired: Arrays = field(default_factory=dict)
    """In a joint fit, the anchovy fit's columns."""
    paired_converged: bool = True

    @property
    def mode(self) -> AtMode:
        """The estimates at the best mode."""
        return self.peaks[0].mode

    @cached_property
    def series(self) -> dict[str, Fitted]:
        """Each series of abundance beside its fit at the mode."""
        model = self.variant.model
        return model.series(self.mode.parameters, self.mode.state, model.data)

    def label(self, series: str, area: int) -> str:
        """A series' name, with its area if there are several."""
        areas = self.variant.model.settings.areas
        return f"{series} ({areas[area]})" if len(areas) > 1 else series

    @property
    def biases(self) -> list[Estimated]:
        """The priors on the surveys' biases. That of the surveys of biomass is first."""
        return [prior for name, prior in self.variant.parameters.items() if name.endswith("_bias")]

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """Quantiles, R-hat and bulk ESS of the projection's inputs that vary."""
        columns = self.drawn.columns if self.drawn else {}
        rows = {
            name: (*np.percentile(draws, [5, 50, 95]), *diagnose(draws))
            for name, draws in columns.items()
        }
        names = ["5%", "median", "95%", "R-hat", "bulk ESS"]
        return pd.DataFrame.from_dict(rows, "index", columns=names).dropna()

    @cached_property
    def faults(self) -> list[str]:
        """The reasons why it has not converged, if any."""
        if self.drawn is None:
            return [] if self.mode.settled else ["the search for the mode did not settle"]
        table = self.diagnostics
        divergent = self.drawn.stats["diverging"].mean()
        others = [] if self.paired_converged else ["the anchovy fit has not converged"]
        if table.empty:
            return ["the chains did not move", *others]
        r_hat = table["R-hat"]
        size = table["bulk ESS"]
        checks = {
            f"R-hat is {r_hat.max():.3f} for {r_hat.idxmax()}": r_hat.max() < MOST_R_HAT,
            f"the bulk ESS is {size.min():.0f} for {size.idxmin()}": size.min() > LEAST_ESS,
            f"{divergent:.1%} of the draws diverged": divergent <= MOST_DIVERGENT,
        }
        return [fault for fault, passed in checks.items() if not passed] + others

    @property
    def nearly_converged(self) -> bool:
        """Whether it has not converged, but twice the draws would probably do."""
        if self.drawn is None or not self.faults or self.diagnostics.empty:
            return False
        return bool(
            self.diagnostics["R-hat"].max() < _NEAR_R_HAT
            and self.diagnostics["bulk ESS"].min() > LEAST_ESS / 2
            and self.drawn.stats["lp"].size >= 2 * LEAST_ESS
            and self.drawn.stats["diverging"].mean() <= MOST_DIVERGENT
        )

    @cached_property
    def shortfalls(self) -> list[str]:
        """A line for each catch that the stock cannot supply at the mode."""
        model = self.variant.model
        lines = []
        for key, catch in NEEDS.items():
            need = self.mode.state.get(key, np.zeros(1))
            for area, year, *rest in np.argwhere(need > 1):
                what = f"{model.settings.areas[area]} {catch} in {model.years[year]}"
                quarter = f", quarter {rest[0] + 1}" if rest else ""
                share = math.floor(1000 / need[area, year, *rest]) / 10
                lines.append(f"{what}{quarter}: only {share:g}% is supplied")
        return lines

    @property
    def contributions(self) -> dict[str, float]:
        """Its row of `contributions.csv`."""
        terms = {name: float(value) for name, value in self.mode.terms.items()}
        data = {name: value for name, value in terms.items() if value and name not in PRIOR_TERMS}
        k = self.mode.size
        n = self.variant.model.data.points
        aic = 2 * sum(data.values()) + 2 * k
        return {
            "total": sum(terms.values()),
            **data,
            **{name: terms.get(name, 0.0) for name in PRIOR_TERMS},
            "parameters": k,
            "data points": n,
            "AICc": aic + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else math.nan,
        }
