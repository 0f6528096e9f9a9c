"""The diagnostics that a review panel asks for, each with a verdict in plain words."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from mse_pipeline.conditioning.equations.likelihood import FEWEST_SAMPLES
from mse_pipeline.conditioning.fitting.results import Refits, VariantFit
from mse_pipeline.errors import abridged
from operating_models.declaration import Array

_RARE = 0.01
_RUNS_LEVEL = 0.05
_LITTLE_EXPLAINED = 0.9
_MOHN = -0.22, 0.30
"""For short-lived species (Hurtado-Ferro et al. 2015)."""
_SWAMPING = 2
_OTHER_UNIT = 30
"""About half-way to the factor of 1,000 between units."""
NINETY_FIVE = 1.92
"""The rise in a negative log likelihood at the ends of a 95% interval."""


class Finding(NamedTuple):
    """One check's verdict, which is a row of `diagnostics.csv`."""

    check: str
    subject: str
    value: float
    is_fault: bool
    text: str

    @property
    def title(self) -> str:
        """The check's name, and what it was made on."""
        return self.check.capitalize() + (f", {self.subject}" if self.subject else "")


def findings(fit: VariantFit) -> list[Finding]:
    """The verdict of every check on a fit."""
    verdicts = [_modes(fit), *_surveys(fit), _bounds(fit), *_sample_sizes(fit), *_units(fit)]
    if fit.refits is not None:
        verdicts += [*_retrospective(fit, fit.refits), *_skill(fit.refits), _size(fit, fit.refits)]
    return verdicts


def _modes(fit: VariantFit) -> Finding:
    best, *others = fit.peaks
    starts = sum(peak.starts for peak in fit.peaks)
    cost = best.search.stated.cost
    text = f"{best.starts} of {starts} searches found this mode, at a cost of {cost:.1f}."
    for peak in others[:3]:
        ratios = peak.mode.spawners / best.mode.spawners
        k = int(np.abs(np.log(ratios)).argmax())
        text += (
            f" Another mode costs {peak.search.stated.cost:.1f}, and has {ratios[k]:.2f} times "
            f"the spawners in {fit.variant.model.years[k]}."
        )
    if len(others) > 3:
        text += f" There are {len(others) - 3} more."
    rivals = sum(peak.matters for peak in others)
    if rivals:
        text += " The data do not decide between them."
        if fit.variant.sampled:
            text += " Chains start from each."
    elif others:
        text += " Only the best matters."
    return Finding("modes", "", 1 + rivals, rivals > 0, text)


def _surveys(fit: VariantFit) -> Iterator[Finding]:
    for name, (index, predicted, other_variance, *_) in fit.series.items():
        for area in np.flatnonzero(np.count_nonzero(index.cv, axis=1) >= FEWEST_SAMPLES):
            label = fit.label(name, int(area))
            seen = area, index.cv[area] > 0
            logs, fitted = np.log([index.estimate[seen], predicted[seen]])
            stated = index.cv[seen] ** 2 + fit.variant.model.acoustic_variance
            variance = (index.cv**2 + other_variance)[seen]
            yield _error(label, logs, fitted, stated, variance)
            yield _runs(label, logs > fitted)


def _error(label: str, logs: Array, fitted: Array, stated: Array, variance: Array) -> Finding:
    """Judge a survey's errors. `variance` is the `stated` one, and what the fit adds to it."""
    error = _rms(logs - fitted)
    correlation = np.corrcoef(logs, fitted)[0, 1] if logs.std() * fitted.std() else math.nan
    follows = error <= _LITTLE_EXPLAINED * logs.std()
    sound = "The model follows it." if follows else "Its CVs are too wide for it to test the model."
    verdict = ""
    if not follows and _is_rare(logs - fitted, stated):
        verdict = "The model follows it little better than its own mean does."
    elif _is_rare(logs - fitted, variance):
        verdict = "That is more than its CVs allow, so the fit trusts it too much."
    text = (
        f"Its log error is {error:.2f}, where the estimates vary by {logs.std():.2f}, and its "
        f"correlation with the fit is {correlation:.2f}. {verdict or sound}"
    )
    return Finding("survey error", label, error, bool(verdict), text)


def _is_rare(residuals: Array, variance: Array) -> bool:
    return bool(chdtrc(len(residuals), (residuals**2 / variance).sum()) < _RARE)


def _rms(values: Array | pd.Series) -> float:
    return float(np.sqrt(np.mean(values**2)))


def chance_of_so_few_runs(above: int, below: int, runs: int) -> float:
    """The chance of at most so many runs, if the signs came in any order.

    >>> round(chance_of_so_few_runs(5, 5, 3), 4)
    0.0397
    """

    def ways(pluses: int, minuses: int) -> int:
        return math.comb(above - 1, pluses - 1) * math.comb(below - 1, minuses - 1)

    if above == 0 or below == 0:
        return 0.5 ** (above + below - 1)
    orders = sum(ways(n // 2, n - n // 2) + ways(n - n // 2, n // 2) for n in range(2, runs + 1))
    return orders / math.comb(above + below, above)


def _runs(label: str, above: np.ndarray) -> Finding:
    runs = 1 + int((above[1:] != above[:-1]).sum())
    chance = chance_of_so_few_runs(int(above.sum()), int((~above).sum()), runs)
    few = chance < _RUNS_LEVEL
    verdict = "The fit is off for years at a time." if few else "They look random."
    text = f"Its {len(above)} residuals make {runs} runs of one sign (p = {chance:.2g}). {verdict}"
    return Finding("runs test", label, chance, few, text)


def _bounds(fit: VariantFit) -> Finding:
    # A survey that needs no extra variance is no fault.
    held = [name for name in fit.mode.on_bounds if not re.search(r"extra_variance.*\(lower", name)]
    if not held:
        return Finding("bounds", "", 0, False, "No parameter is held by a bound.")
    text = f"On a bound: {abridged(held, 12)}. The bound sets such a value, and the data do not."
    return Finding("bounds", "", len(held), True, text)


def _sample_sizes(fit: VariantFit) -> Iterator[Finding]:
    weights = dict(zip(fit.variant.model.settings.sample_weights, fit.weights, strict=True))
    for name, (implied, francis) in fit.mode.sample_sizes.items():
        text = f"A weight of {weights[name]:.3g} implies {implied:.3g} fish in a sample"
        text += "." if math.isnan(francis) else f", and Francis's method gives {francis:.3g}."
        heavy = bool(implied > _SWAMPING * francis)
        if heavy:
            text += (
                f" At {implied / francis:.1f} times that, they may swamp the surveys. "
                'Try weight = "francis".'
            )
        yield Finding("sample size", name, implied, heavy, text)


def _units(fit: VariantFit) -> Iterator[Finding]:
    """The catches set the stock's size, so a slip in their unit only shows in the surveys' bias."""
    biases = fit.mode.state["survey_bias"][fit.variant.model.data.biomass.cv.any(axis=-1)]
    if biases.size and np.abs(np.log(biases)).min() > math.log(_OTHER_UNIT):
        text = (
            f"No survey is near the fitted stock's size: the first is {biases[0]:.2g} times it. "
            "Unless the surveys are only relative indices, check their units, and those of the "
            "catches and the weights."
        )
        yield Finding("units", "", float(biases[0]), True, text)


def _retrospective(fit: VariantFit, refits: Refits) -> Iterator[Finding]:
    whole = fit.mode.spawners
    errors = [part[-1] / whole[len(part) - 1] - 1 for part in refits.retrospective.values()]
    if not errors:
        return
    rho = float(np.mean(errors))
    steady = _MOHN[0] <= rho <= _MOHN[1]
    text = f"Mohn's rho for spawners is {rho:.2f}, over {len(errors)} earlier last years. "
    if steady:
        text += "That is within the usual range."
    else:
        text += f"The last year's spawners tend to be {'over' if rho > 0 else 'under'}estimated."
    yield Finding("retrospective", "", rho, not steady, text)


def _skill(refits: Refits) -> Iterator[Finding]:
    rows = refits.left_out
    seen = rows.groupby("survey")["seen"]
    rows = rows.assign(mean=(seen.transform("sum") - rows["seen"]) / (seen.transform("size") - 1))
    groups = list(rows.groupby("survey", sort=False))
    if len(groups) > 1:
        groups.append(("all surveys", rows))
    for label, group in groups:
        error = _rms(group["seen"] - group["predicted"])
        of_mean = _rms(group["seen"] - group["mean"])
        text = (
            f"A survey that is left out is predicted with a log error of {error:.2f}, and the mean "
            f"of the others has {of_mean:.2f}. "
            f"The model has {'some' if error < of_mean else 'no'} skill."
        )
        yield Finding("prediction", str(label), error, error >= of_mean, text)


def _size(fit: VariantFit, refits: Refits) -> Finding:
    """What sets the stock's size. The value is the data's share of what is known of the bias."""
    profile = refits.profile
    if profile.empty:
        text = "The surveys' bias is fixed, so that assumption sets the stock's size."
        return Finding("stock size", "", 0, True, text)
    rise = profile["cost"] - profile["cost"].min()
    allowed = profile["biomass"][rise < NINETY_FIVE] / profile["biomass"][1.0]
    sides = rise.reindex([0.5, 2.0]).dropna() - rise[1.0]
    if sides.empty:
        text = "The bounds on survey bias allow neither half nor double"
        return Finding("stock size", "", 0, True, f"{text}, so they set the stock's size.")
    # These are precisions of the log bias. A prior on a bias itself is taken as a relative one.
    of_data = max(2 * sides.mean() / math.log(2) ** 2, 0)
    of_priors = sum(
        ((bias.initial if bias.low == 0 else 1) ** 2 / bias.spread(bias.second) ** 2).sum()
        for bias in fit.biases
        if bias.prior == "normal"
    )
    share = of_data / (of_data + of_priors) if of_data else 0
    text = "Without a prior on survey bias, the data "
    if len(allowed) > 1 or rise[1.0] > NINETY_FIVE:
        text += f"allow {allowed.min():.2g} to {allowed.max():.2g} times this biomass"
        text += ", and perhaps more." if rise.iloc[[0, -1]].min() < NINETY_FIVE else "."
    else:
        text += "rule out a bias that is 1.4 times larger or smaller."
    if share < 0.5 or sides.min() < NINETY_FIVE or rise[1.0] > NINETY_FIVE:
        text += " So the prior on survey bias sets the stock's size, and the data do not."
        return Finding("stock size", "", share, True, text)
    text += " So the data set the stock's size."
    if fit.variant.model.data.eggs.cv.any() and fit.variant.parameters["egg_bias"].prior == "fixed":
        text += " That takes the egg survey's bias as known."
    return Finding("stock size", "", share, False, text)
