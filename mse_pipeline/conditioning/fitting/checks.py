"""The diagnostics that a review panel asks for, each with a verdict in plain words."""

import math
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
_NINETY_FIVE = 1.92
"""The rise in a negative log likelihood at the ends of a 95% interval."""


class Finding(NamedTuple):
    check: str
    subject: str
    value: float
    is_fault: bool
    text: str


def findings(fit: VariantFit) -> list[Finding]:
    found = [_modes(fit), *_surveys(fit), _bounds(fit), *_sample_sizes(fit), *_units(fit)]
    if fit.refits is not None:
        found += [*_retrospective(fit, fit.refits), *_skill(fit.refits), _size(fit, fit.refits)]
    return found


def _modes(fit: VariantFit) -> Finding:
    best, *others = fit.peaks
    starts, rivals = sum(each.starts for each in fit.peaks), sum(each.matters for each in others)
    cost, last = best.end.search.stated.cost, best.end.mode.state["spawning_biomass"].sum(axis=0)
    text = f"{best.starts} of {starts} searches found this mode, at a cost of {cost:.1f}."
    for each in others[:3]:
        ratios = each.end.mode.state["spawning_biomass"].sum(axis=0) / last
        k = int(np.abs(np.log(ratios)).argmax())
        text += (
            f" Another mode costs {each.end.search.stated.cost:.1f}, and has {ratios[k]:.2f} times "
            f"the spawners in {fit.variant.model.years[k]}."
        )
    text += f" There are {len(others) - 3} more." * (len(others) > 3)
    if rivals:
        text += " The data do not decide between them."
        text += " Chains start from each." * fit.variant.sampled
    elif others:
        text += " Only the best matters."
    return Finding("modes", "", 1 + rivals, rivals > 0, text)


def _surveys(fit: VariantFit) -> Iterator[Finding]:
    for name, each in fit.series.items():
        for area in np.flatnonzero(np.count_nonzero(each.seen.cv, axis=1) >= FEWEST_SAMPLES):
            seen, label = each.seen.cv[area] > 0, fit.label(name, int(area))
            logs, fitted = np.log([each.seen.estimate[area, seen], each.fitted[area, seen]])
            stated = each.seen.cv[area, seen] ** 2
            variance = stated + np.broadcast_to(each.other_variance, each.seen.cv.shape)[area, seen]
            stated = stated + fit.variant.model.acoustic_variance
            yield _error(label, logs, fitted, stated, variance)
            yield _runs(label, logs > fitted)


def _error(label: str, logs: Array, fitted: Array, stated: Array, variance: Array) -> Finding:
    """`variance` adds what the fit estimates to the `stated` one."""
    error, verdict = _rms(logs - fitted), ""
    correlation = np.corrcoef(logs, fitted)[0, 1] if logs.std() * fitted.std() else math.nan
    follows = error <= _LITTLE_EXPLAINED * logs.std()
    sound = "The model follows it." if follows else "Its CVs are too wide for it to test the model."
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
    """If the signs came in any order.

    >>> round(chance_of_so_few_runs(5, 5, 3), 4)
    0.0397
    """

    def ways(pluses: int, minuses: int) -> int:
        return math.comb(above - 1, pluses - 1) * math.comb(below - 1, minuses - 1)

    if not above * below:
        return 0.5 ** (above + below - 1)
    orders = sum(ways(n // 2, n - n // 2) + ways(n - n // 2, n // 2) for n in range(2, runs + 1))
    return orders / math.comb(above + below, above)


def _runs(label: str, above: np.ndarray) -> Finding:
    runs = 1 + int((above[1:] != above[:-1]).sum())
    chance = chance_of_so_few_runs(int(above.sum()), int((~above).sum()), runs)
    verdict = (
        "The fit is off for years at a time."
        if (few := chance < _RUNS_LEVEL)
        else "They look random."
    )
    text = f"Its {len(above)} residuals make {runs} runs of one sign (p = {chance:.2g}). {verdict}"
    return Finding("runs test", label, chance, few, text)


def _bounds(fit: VariantFit) -> Finding:
    """A survey that needs no extra variance is no fault."""
    held = [
        each for each in fit.mode.on_bounds if not ("extra_variance" in each and "(lower" in each)
    ]
    text = f"On a bound: {abridged(held, 12)}. The bound sets such a value, and the data do not."
    return Finding(
        "bounds", "", len(held), bool(held), text if held else "No parameter is held by a bound."
    )


def _sample_sizes(fit: VariantFit) -> Iterator[Finding]:
    weights = dict(zip(fit.variant.model.settings.sample_weights, fit.weights, strict=True))
    for name, (implied, francis) in fit.mode.sample_sizes.items():
        text = f"A weight of {weights[name]:.3g} implies {implied:.3g} fish in a sample"
        text += "." if math.isnan(francis) else f", and Francis's method gives {francis:.3g}."
        if heavy := bool(implied > _SWAMPING * francis):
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
    spawners = fit.mode.state["spawning_biomass"].sum(axis=0)
    if peels := [each[-1] / spawners[len(each) - 1] - 1 for each in refits.retrospective.values()]:
        rho = float(np.mean(peels))
        verdict = f"The last year's spawners tend to be {'over' if rho > 0 else 'under'}estimated."
        steady = _MOHN[0] <= rho <= _MOHN[1]
        text = (
            f"Mohn's rho for spawners is {rho:.2f}, over {len(peels)} earlier last years. "
            f"{'That is within the usual range.' if steady else verdict}"
        )
        yield Finding("retrospective", "", rho, not steady, text)


def _skill(refits: Refits) -> Iterator[Finding]:
    rows = refits.left_out
    seen = rows.groupby("survey")["seen"]
    rows = rows.assign(mean=(seen.transform("sum") - rows["seen"]) / (seen.transform("size") - 1))
    each_survey = list(rows.groupby("survey", sort=False))
    for label, own in each_survey + [("all surveys", rows)] * (len(each_survey) > 1):
        ours, plain = (_rms(own["seen"] - own[name]) for name in ("predicted", "mean"))
        text = (
            f"A survey that is left out is predicted with a log error of {ours:.2f}, and the mean "
            f"of the others has {plain:.2f}. "
            f"The model has {'some' if ours < plain else 'no'} skill."
        )
        yield Finding("prediction", str(label), ours, ours >= plain, text)


def _size(fit: VariantFit, refits: Refits) -> Finding:
    """The value is the data's share of what is known about the bias."""
    profile, priors = (
        refits.profile,
        [e for n, e in fit.variant.parameters.items() if n.endswith("_bias")],
    )
    if profile.empty:
        text = "The surveys' bias is fixed, so that assumption sets the stock's size."
        return Finding("stock size", "", 0, True, text)
    rise = profile["cost"] - profile["cost"].min()
    allowed = profile["biomass"][rise < _NINETY_FIVE] / profile["biomass"][1.0]
    sides = rise.reindex([0.5, 2.0]).dropna() - rise[1.0]
    if sides.empty:
        text = (
            "The bounds on survey bias allow neither half nor double, so they set the stock's size."
        )
        return Finding("stock size", "", 0, True, text)
    of_data = max(2 * sides.mean() / math.log(2) ** 2, 0)
    of_priors = sum(
        ((each.initial if each.low == 0 else 1) ** 2 / each.spread(each.second) ** 2).sum()
        for each in priors
        if each.prior == "normal"
    )
    share = of_data / (of_data + of_priors) if of_data else 0
    text = "Without a prior on survey bias, the data "
    if len(allowed) > 1 or rise[1.0] > _NINETY_FIVE:
        text += f"allow {allowed.min():.2g} to {allowed.max():.2g} times this biomass"
        text += ", and perhaps more." if rise.iloc[[0, -1]].min() < _NINETY_FIVE else "."
    else:
        text += "rule out a bias that is 1.4 times larger or smaller."
    if by_prior := bool(share < 0.5 or sides.min() < _NINETY_FIVE or rise[1.0] > _NINETY_FIVE):
        text += " So the prior on survey bias sets the stock's size, and the data do not."
    else:
        text += " So the data set the stock's size."
        if (
            fit.variant.model.data.eggs.cv.any()
            and fit.variant.parameters["egg_bias"].prior == "fixed"
        ):
            text += " That takes the egg survey's bias as known."
    return Finding("stock size", "", share, by_prior, text)
