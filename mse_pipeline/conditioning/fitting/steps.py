"""Fitting one variant: its weights, its modes, any refits, and then its chains."""

import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mse_pipeline.conditioning.equations import handover
from mse_pipeline.conditioning.equations.inference import Mode
from mse_pipeline.conditioning.equations.likelihood import FEWEST_SAMPLES
from mse_pipeline.conditioning.equations.refits import ModeSearch
from mse_pipeline.conditioning.fitting import pieces
from mse_pipeline.conditioning.fitting.progress import Progress
from mse_pipeline.conditioning.fitting.results import AtMode, Drawn, End, Peak, Refits, VariantFit
from mse_pipeline.conditioning.reading.assessment_file import BASE, AssessmentPlan
from mse_pipeline.conditioning.reading.joint import SERIES, Joint
from mse_pipeline.errors import RunError
from mse_pipeline.execution import Workers
from operating_models.declaration import Array

KINDS = AtMode, Drawn, End, Mode, ModeSearch
"""What the pieces of work return."""
_DISTINCT = 0.1
"""Two modes are one unless, in some year, the logs of their spawners differ by more."""
_MATTERS = 6.0
"""A mode whose cost, or that of its mass, is further from the best has odds under 1 in 400."""
_STALE_WEIGHT = 0.2
_MULTIPLES = 2.0 ** np.arange(0.5, 2.1, 0.5)
_FEWEST_YEARS = 4

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Job:
    plan: AssessmentPlan
    name: str
    workers: Workers
    progress: Progress
    weights: Array

    def each(
        self, what: str, function: Callable[..., Any], items: Mapping[Any, tuple[Any, ...]]
    ) -> dict[Any, Any]:
        """The result of each item, from the folder if it was finished before."""
        files = {key: f"{self.name}-{what}-{k}".replace(" ", "-") for k, key in enumerate(items)}
        done = {
            key: found
            for key, file in files.items()
            if (found := self.progress.find(f"{file}-of-{len(files)}")) is not None
        }
        if done:
            logger.info(
                "%s: %d of %d %s were finished before", self.name, len(done), len(items), what
            )
        tasks = {
            key: (function, self.name, self.weights, *items[key])
            for key in items
            if key not in done
        }
        keys = {id(task): key for key, task in tasks.items()}
        for task, result in self.workers.map(pieces.work, self.plan, tasks.values()):
            if isinstance(result, Exception):
                cause = f"cannot fit {self.name}: {result or type(result).__name__}"
                self.workers.stop(cause)
                raise RunError(cause) from result
            done[key := keys[id(task)]] = result
            self.progress.keep(f"{files[key]}-of-{len(files)}", result)
            if what.endswith("chains"):
                logger.info("%s: %d of %d %s", self.name, len(done), len(items), what)
        return {key: done[key] for key in items}


def fit_variant(
    plan: AssessmentPlan, name: str, workers: Workers, progress: Progress
) -> VariantFit:
    variant = plan.variants[name]
    job, peaks = _modes(_Job(plan, name, workers, progress, variant.model.data.weights))
    logger.info("%s: found the mode", name)
    fit = VariantFit(variant, peaks, job.weights)
    if name == BASE and plan.file.diagnostics.refits:
        fit.refits = _refits(job, fit)
        logger.info("%s: made the refits", name)
    if variant.sampled:
        fit.drawn = _chains(job, fit, "chains", 0)
        # A copy is judged, since a fit keeps its verdict, and this one is not finished.
        if (so_far := replace(fit)).nearly_converged:
            logger.info("%s: %s, so it draws as many again", name, " and ".join(so_far.faults))
            more = _chains(job, fit, "further chains", plan.file.sampling.chains)
            fit.drawn = fit.drawn.thinned_with(more)
        if plan.joint is not None and plan.joint.pairs_with(variant.model):
            _pair(fit, fit.drawn, plan.joint)
    return fit


def _chains(job: _Job, fit: VariantFit, what: str, first: int) -> Drawn:
    """They take turns to start from the modes that matter. Their seeds count from `first`."""
    starts = [each.end.search.unbounded for each in fit.peaks if each.matters]
    items = {k: (starts[k % len(starts)], first + k) for k in range(job.plan.file.sampling.chains)}
    chains = job.each(what, pieces.chain, items).values()
    return Drawn(*(pieces.stacked(part) for part in zip(*chains, strict=True)))


def _modes(job: _Job) -> tuple[_Job, list[Peak]]:
    """Francis's weights are those of the best mode, so a better one means finding them again."""
    variant, checks = job.plan.variants[job.name], job.plan.file.diagnostics
    model, start = variant.model, None
    # Each worker that has a part must compile the variant, which the lesser ones are not worth.
    main = job.name == BASE or variant.sampled
    groups = [[k] for k in range(checks.starts)] if main else [[*range(checks.variant_starts)]]
    automatic = [name for name in model.sampled if model.settings.sample_weights[name] == "francis"]
    for again in ("", " again"):
        if automatic:
            job = replace(
                job, weights=job.each(f"weights{again}", pieces.reweigh, {0: (start,)})[0]
            )
        ends = job.each(
            f"searches{again}", pieces.search, dict(enumerate((each,) for each in groups))
        )
        peaks = _distinct([end for some in ends.values() for end in some])
        start, sizes = peaks[0].end.search.unbounded, peaks[0].end.mode.sample_sizes
        if all(
            abs(math.log(sizes[name][0] / sizes[name][1])) < _STALE_WEIGHT for name in automatic
        ):
            break
    return job, peaks


def _distinct(ends: list[End]) -> list[Peak]:
    """A search that did not settle is no mode, unless none did better."""
    ends = sorted(ends, key=lambda each: each.search.stated.cost + 0.05 * (not each.mode.settled))
    groups: list[list[End]] = []
    for end in (each for each in ends if each is ends[0] or each.mode.settled):
        ratios = (
            end.mode.state["spawning_biomass"] / g[0].mode.state["spawning_biomass"] for g in groups
        )
        like = (
            g
            for g, each in zip(groups, ratios, strict=True)
            if np.abs(np.log(each)).max() < _DISTINCT
        )
        if (group := next(like, None)) is None:
            groups.append([end])
        else:
            group.append(end)
    # The second is the cost of the normal approximation's whole mass.
    costs = np.array(
        [
            [stated.cost, unbounded.cost - np.linalg.slogdet(unbounded.scale)[1]]
            for unbounded, stated in (each[0].search for each in groups)
        ]
    )
    matters = (costs < costs[0] + _MATTERS).any(axis=1)
    return [
        Peak(each[0], len(each), bool(m) or each is groups[0])
        for each, m in zip(groups, matters, strict=True)
    ]


def _refits(job: _Job, fit: VariantFit) -> Refits:
    found, years = fit.peaks[0].end.search, fit.variant.model.years
    lasts = range(
        max(len(years) - 1 - job.plan.file.diagnostics.peels, _FEWEST_YEARS - 1), len(years) - 1
    )
    peeled = job.each("peels", pieces.peel, {years[k]: (found, k) for k in lasts})
    places = [
        (name, (area, year))
        for name, each in fit.series.items()
        for area, year in np.argwhere(each.seen.cv > 0).tolist()
        if np.count_nonzero(each.seen.cv[area]) >= FEWEST_SAMPLES
    ]
    predicted = job.each("left out", pieces.leave_out, {each: (found, *each) for each in places})
    rows = [
        (
            fit.label(name, place[0]),
            years[place[1]],
            *np.log([fit.series[name].seen.estimate[place], value]),
        )
        for (name, place), value in predicted.items()
    ]
    biases = (e for n, e in fit.variant.parameters.items() if n.endswith("_bias"))
    free = next(biases).prior != "fixed"  # that of the surveys of biomass, which eggs' follows
    ways = {way: (found, [1.0, *(_MULTIPLES**way).tolist()]) for way in (-1, 1) if free}
    points = [row for side in job.each("profiles", pieces.profile, ways).values() for row in side]
    profile = (
        pd.DataFrame(points, columns=["multiple", "cost", "biomass"]).groupby("multiple").min()
    )
    return Refits(
        peeled, pd.DataFrame(rows, columns=["survey", "year", "seen", "predicted"]), profile
    )


def _pair(fit: VariantFit, drawn: Drawn, joint: Joint) -> None:
    shape = drawn.stats["lp"].shape
    rows = np.arange(math.prod(shape)) % len(joint.series["recruits"])
    ours = {key: drawn.series[key][:, :, 0].reshape(len(rows), -1) for key in SERIES}
    theirs = {key: each[rows] for key, each in joint.series.items()}
    shared = handover.between_species(ours, theirs, fit.variant.model.years, joint.landings)
    drawn.columns.update({key: each.reshape(shape) for key, each in shared.items()})
    fit.paired_converged = joint.converged
    fit.paired = {key: each[rows].reshape(shape) for key, each in joint.columns.items()}
