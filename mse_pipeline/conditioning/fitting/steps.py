"""Fitting one variant: its weights, its modes, any refits, and then its chains."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mse_pipeline.conditioning.equations import handover
from mse_pipeline.conditioning.equations.likelihood import FEWEST_SAMPLES
from mse_pipeline.conditioning.fitting import pieces
from mse_pipeline.conditioning.fitting.progress import FitProgress
from mse_pipeline.conditioning.fitting.results import Drawn, Peak, Refits, VariantFit
from mse_pipeline.conditioning.reading.assessment_file import BASE, AssessmentPlan
from mse_pipeline.conditioning.reading.joint import SERIES, Joint
from mse_pipeline.conditioning.reading.seasons import FEWEST_YEARS
from mse_pipeline.errors import RunError
from mse_pipeline.execution import Workers
from operating_models.declaration import Array

_DISTINCT = 0.1
"""Two modes are one unless, in some year, the logs of their spawners differ by more."""
_MATTERS = 6.0
"""A mode whose cost, or that of its mass, is further from the best has odds under 1 in 400."""
_STALE_WEIGHT = 0.2
"""Francis's weights are found again if the log of a sample size is off by more."""
_MULTIPLES = 2.0 ** np.arange(0.5, 2.1, 0.5)

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Job:
    """Sends the pieces of one variant's fit to the workers, and keeps each as it finishes."""

    plan: AssessmentPlan
    name: str
    workers: Workers
    progress: FitProgress
    weights: Array

    def run(self, what: str, function: Callable[..., Any], calls: Sequence[Any]) -> list[Any]:
        """The result for each tuple of arguments, from the folder if it was finished before."""
        count = len(calls)
        files = [f"{self.name}-{what}-{k}-of-{count}".replace(" ", "-") for k in range(count)]
        results = [self.progress.find(file) for file in files]
        waiting = [
            pieces.Piece(k, function, self.name, self.weights, arguments)
            for k, arguments in enumerate(calls)
            if results[k] is None
        ]
        finished = count - len(waiting)
        if finished:
            logger.info("%s: %d of %d %s were finished before", self.name, finished, count, what)
        for piece, result in self.workers.map(pieces.work, self.plan, waiting):
            if isinstance(result, Exception):
                cause = f"cannot fit {self.name}: {str(result) or type(result).__name__}"
                self.workers.stop(cause)
                raise RunError(cause) from result
            results[piece.number] = result
            self.progress.keep(files[piece.number], result)
            finished += 1
            if function is pieces.chain:
                logger.info("%s: %d of %d %s", self.name, finished, count, what)
        return results


def fit_variant(
    plan: AssessmentPlan, name: str, workers: Workers, progress: FitProgress
) -> VariantFit:
    """Fit the variant of this name."""
    variant = plan.variants[name]
    job, peaks = _modes(_Job(plan, name, workers, progress, variant.model.data.weights))
    logger.info("%s: found the mode", name)
    fit = VariantFit(variant, peaks, job.weights)
    if name == BASE and plan.file.diagnostics.refits:
        fit.refits = Refits(_retrospective(job, fit), _left_out(job, fit), _profile(job, fit))
        logger.info("%s: made the refits", name)
    if variant.sampled:
        fit.drawn = _chains(job, fit, "chains", 0)
        so_far = replace(fit)  # a copy is judged, since a fit keeps its first verdict
        if so_far.nearly_converged:
            logger.info("%s: %s, so it draws as many again", name, " and ".join(so_far.faults))
            more = _chains(job, fit, "further chains", plan.file.sampling.chains)
            fit.drawn = fit.drawn.thinned_with(more)
        if plan.joint is not None and plan.joint.years == variant.model.years:
            _pair(fit, fit.drawn, plan.joint)
    return fit


def _chains(job: _Job, fit: VariantFit, what: str, first_seed: int) -> Drawn:
    """Run the chains, which take turns to start from the modes that matter."""
    starts = [peak.search.unbounded for peak in fit.peaks if peak.matters]
    count = job.plan.file.sampling.chains
    calls = [(starts[k % len(starts)], first_seed + k) for k in range(count)]
    chains = job.run(what, pieces.chain, calls)
    return Drawn(*(pieces.stacked(part) for part in zip(*chains, strict=True)))


def _modes(job: _Job) -> tuple[_Job, list[Peak]]:
    """Find the modes, and Francis's weights. A better mode may need the weights found again."""
    variant = job.plan.variants[job.name]
    checks = job.plan.file.diagnostics
    searches: list[tuple[int, ...]] = [(k,) for k in range(checks.starts)]
    if job.name != BASE and not variant.sampled:
        # A lesser variant is not worth compiling on several workers, so one makes all its searches.
        searches = [tuple(range(checks.variant_starts))]
    asked = variant.model.settings.sample_weights
    automatic = [name for name in variant.model.sampled if asked[name] == "francis"]
    start = None
    for again in ("", " again"):
        if automatic:
            (weights,) = job.run(f"weights{again}", pieces.reweigh, [(start,)])
            job = replace(job, weights=weights)
        results = job.run(f"searches{again}", pieces.search, searches)
        peaks = _distinct([end for ends in results for end in ends])
        start = peaks[0].search.unbounded
        sizes = [peaks[0].mode.sample_sizes[name] for name in automatic]
        if all(abs(math.log(implied / francis)) < _STALE_WEIGHT for implied, francis in sizes):
            break
    return job, peaks


def _distinct(ends: list[Peak]) -> list[Peak]:
    """The distinct modes, best first. A search that did not settle counts only if it is best."""
    ends = sorted(ends, key=lambda end: end.search.stated.cost + (0 if end.mode.settled else 0.05))
    peaks = ends[:1]
    for end in [end for end in ends[1:] if end.mode.settled]:
        for k, peak in enumerate(peaks):
            ratios = end.mode.state["spawning_biomass"] / peak.mode.state["spawning_biomass"]
            if np.abs(np.log(ratios)).max() < _DISTINCT:
                peaks[k] = peak._replace(starts=peak.starts + 1)
                break
        else:
            peaks.append(end)
    best, *others = peaks
    limits = _costs(best) + _MATTERS
    return [best, *(peak._replace(matters=bool((_costs(peak) < limits).any())) for peak in others)]


def _costs(peak: Peak) -> Array:
    """The cost at a mode, and that of the whole mass of its normal approximation."""
    unbounded, stated = peak.search
    return np.array([stated.cost, unbounded.cost - np.linalg.slogdet(unbounded.scale)[1]])


def _retrospective(job: _Job, fit: VariantFit) -> dict[int, Array]:
    years = fit.variant.model.years
    fewest = max(len(years) - job.plan.file.diagnostics.peels, FEWEST_YEARS)
    lasts = range(fewest - 1, len(years) - 1)
    spawners = job.run("peels", pieces.peel, [(fit.peaks[0].search, last) for last in lasts])
    return {years[last]: values for last, values in zip(lasts, spawners, strict=True)}


def _left_out(job: _Job, fit: VariantFit) -> pd.DataFrame:
    calls = [
        (fit.peaks[0].search, name, (area, year))
        for name, series in fit.series.items()
        for area, year in np.argwhere(series.seen.cv > 0).tolist()
        if np.count_nonzero(series.seen.cv[area]) >= FEWEST_SAMPLES
    ]
    predictions = job.run("left out", pieces.leave_out, calls)
    rows = []
    for (_, name, (area, year)), predicted in zip(calls, predictions, strict=True):
        logs = np.log([fit.series[name].seen.estimate[area, year], predicted])
        rows.append((fit.label(name, area), fit.variant.model.years[year], *logs))
    return pd.DataFrame(rows, columns=["survey", "year", "seen", "predicted"])


def _profile(job: _Job, fit: VariantFit) -> pd.DataFrame:
    rows = []
    if fit.biases[0].prior != "fixed":
        calls = [(fit.peaks[0].search, [1.0, *(_MULTIPLES**way).tolist()]) for way in (-1, 1)]
        down, up = job.run("profiles", pieces.profile, calls)
        rows = down + up
    return pd.DataFrame(rows, columns=["multiple", "cost", "biomass"]).groupby("multiple").min()


def _pair(fit: VariantFit, drawn: Drawn, joint: Joint) -> None:
    """Give each sardine draw an anchovy draw, and add the columns that need both."""
    shape = drawn.stats["lp"].shape
    rows = np.arange(math.prod(shape)) % len(joint.series["recruits"])
    sardine = {key: drawn.series[key][:, :, 0].reshape(len(rows), -1) for key in SERIES}
    anchovy = {key: values[rows] for key, values in joint.series.items()}
    shared = handover.between_species(sardine, anchovy, fit.variant.model.years, joint.landings)
    drawn.columns.update({key: values.reshape(shape) for key, values in shared.items()})
    fit.paired_converged = joint.converged
    fit.paired = {key: values[rows].reshape(shape) for key, values in joint.columns.items()}
