"""Conditioning from start to end: check the folder, fit each variant, and put the fit in place."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

from mse_pipeline.conditioning import stored
from mse_pipeline.conditioning.fitting import progress
from mse_pipeline.conditioning.fitting.results import VariantFit
from mse_pipeline.conditioning.fitting.steps import fit_variant
from mse_pipeline.conditioning.reading.assessment_file import BASE, AssessmentPlan, load_assessment
from mse_pipeline.conditioning.stored import NOT_CONVERGED, POSTERIOR, RECORD, StoredFit
from mse_pipeline.conditioning.writing import files, report
from mse_pipeline.errors import InputError, RunError, abridged
from mse_pipeline.execution import Stages, check_choice
from mse_pipeline.inputs import is_url, once
from mse_pipeline.store import Location, claimed, identity, is_claim, records, refuse_if_in_use


@dataclass(frozen=True)
class Conditioned:
    """A finished fit: where it is, whether it converged, and its summary."""

    folder: Path | Location
    """A path, unless the fit is in an object store."""
    converged: bool
    summary: str
    unchanged: bool = False
    """True if the folder already held this fit."""
    set_aside: bool = False
    """True if `folder` lies within the one that was asked for, since that keeps a better fit."""

    def require_converged(self) -> None:
        """Raise `RunError` unless every variant converged."""
        if not self.converged:
            kept = f". {self.folder.parent} still holds the earlier fit" if self.set_aside else ""
            raise RunError(f"the fit has not converged. See {self.folder / 'report.html'}{kept}")


def folder_for(assessment: str | Path, out: str | Path | None) -> Path | Location:
    """Where the fit goes: `out`, or else a folder beside the assessment file."""
    if is_url(str(out)):
        return Location.of(str(out))
    path = Path(assessment)
    return Path(out or path.with_name(f"{path.stem}-fit")).expanduser().resolve()


def earlier_fit(plan: AssessmentPlan, home: Path | Location, overwrite: bool) -> Conditioned | None:
    """The folder's fit, if it is this one. Refuses a folder that may not be written."""
    if isinstance(home, Path) and home.is_file():
        raise InputError(f"{home}: is a file, where a folder is needed")
    with stored.on_disk(home) as folder:
        earlier = StoredFit.of(folder)
        if earlier is None:
            _require_ours(Location.of(home), overwrite)
            return None
        same = _same_fit(plan, folder)
        if same:
            return replace(same, folder=home)
        if earlier.record.digest in (plan.digest, None):
            return None
        same = _same_fit(plan, folder / NOT_CONVERGED)
        if same:
            return replace(same, folder=home / NOT_CONVERGED, set_aside=True)
    if overwrite:
        return None
    if POSTERIOR in earlier.record.files and not plan.variants[BASE].sampled:
        raise InputError(
            f"{home}: holds a posterior, which a fit of the modes alone would delete. Choose "
            "another --out"
        )
    raise InputError(
        f"{home}: holds a fit of other inputs or code. Choose another --out, or --overwrite"
    )


def _same_fit(plan: AssessmentPlan, folder: Path) -> Conditioned | None:
    """The folder's fit, if it is whole and came from the same inputs and code."""
    fit = StoredFit.of(folder)
    if fit is None or fit.record.digest != plan.digest:
        return None
    damaged = fit.damaged()
    if damaged:
        once(f"{folder}: the fit is made again, as these are lost or changed: {abridged(damaged)}")
        return None
    return Conditioned(folder, fit.record.converged, fit.record.summary, unchanged=True)


def _require_ours(folder: Location, overwrite: bool) -> None:
    """Refuse a folder with no readable record, unless it is empty or a fit of ours left it."""
    entries = {name for name in folder.entries() if not is_claim(name)}
    if entries & {records.DRAFT, progress.FOLDER} or entries <= {records.UNPLACED}:
        return
    if not entries >= {RECORD, "contributions.csv", "mode-series.csv"}:
        raise InputError(f"{folder}: is not empty and holds no fit of ours. Choose another --out")
    if not overwrite:
        raise InputError(f"{folder / RECORD}: is damaged. Choose another --out, or --overwrite")


def check(
    plan: AssessmentPlan,
    folder: Path | Location,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
) -> Conditioned | None:
    """Refuse a fit that cannot be made. Return the folder's fit if it is already this one."""
    check_choice(workers, scheduler, plan)
    refuse_if_in_use(Location.of(folder))
    return earlier_fit(plan, folder, overwrite)


def carry_out(
    plan: AssessmentPlan,
    home: Path | Location,
    stages: Stages,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
) -> Conditioned:
    """Fit every variant and write the folder, unless it already holds this fit."""
    same = check(plan, home, workers, scheduler, overwrite)
    if same:
        return same
    location = Location.of(home)
    with claimed(location):
        if isinstance(home, Path):
            records.restore(home, RECORD)
        same = earlier_fit(plan, home, overwrite)  # another run may have finished meanwhile
        if same:
            return same
        done = _place_waiting_fit(plan, home) if isinstance(home, Path) else None
        if done is None:
            pieces = progress.FitProgress(location, plan.digest)
            with stages.workers(workers, scheduler, plan) as pool:
                stages.run("check workers", pool.vet)
                work = partial(fit_variant, plan, workers=pool, progress=pieces)
                works = {f"fit {name}": partial(work, name) for name in plan.variants}
                fits = stages.together("fit", works)
            done = stages.run("write the fit", partial(_keep, plan, fits, home))
        location.remove(progress.FOLDER)
        return done


def _place_waiting_fit(plan: AssessmentPlan, home: Path) -> Conditioned | None:
    """Put this fit in place, if it was finished before but a file could not be replaced."""
    waiting = _same_fit(plan, home / records.UNPLACED)
    if waiting is None:
        return None
    _publish(home, partial(shutil.copytree, home / records.UNPLACED, dirs_exist_ok=True))
    return replace(waiting, folder=home, unchanged=False)


def _keep(plan: AssessmentPlan, fits: Sequence[VariantFit], home: Path | Location) -> Conditioned:
    """Write the fit. One that has not converged never takes the place of a posterior that has."""
    converged = not any(fit.faults for fit in fits)
    base = next(fit for fit in fits if fit.variant.name == BASE)
    standing = (bool(base.drawn) and not base.faults, converged)
    with stored.on_disk(home) as folder:
        earlier = StoredFit.of(folder)
        worse = not converged and earlier is not None and standing < earlier.standing
        place = home / NOT_CONVERGED if worse else home
        done = Conditioned(place, converged, report.summary(fits), set_aside=worse)
        _publish(folder / NOT_CONVERGED if worse else folder, partial(_write, plan, fits, done))
    return done


def _publish(folder: Path, write: Callable[[Path], object]) -> None:
    earlier = StoredFit.of(folder)
    if earlier:
        old = earlier.files
    else:  # a damaged record cannot say which files are stale
        old = []
        for name in (POSTERIOR, "fit.nc", "report.html"):
            paths = *folder.glob(name), *folder.glob(f"variants/*/{name}")
            old += [path.relative_to(folder).as_posix() for path in paths]
    records.publish(folder, RECORD, write, old)
    records.discard(folder / NOT_CONVERGED, RECORD)


def _write(
    plan: AssessmentPlan, fits: Sequence[VariantFit], done: Conditioned, folder: Path
) -> None:
    files.write_tables(fits, folder)
    for fit in fits:
        home = folder if fit.variant.name == BASE else folder / "variants" / fit.variant.name
        if fit.drawn:
            files.write_draws(plan, fit, fit.drawn, home)
        if fit.drawn or fit.variant.name == BASE:
            report.write(plan, fit, fits, home / "report.html")
    samplers = {name: version(name) for name in ("jax", "numpyro")}
    about = {
        "digest": plan.digest,
        "converged": done.converged,
        "summary": done.summary,
        "assessment": str(plan.path.absolute()),
        "settings": plan.file.model_dump(mode="json", exclude={"cluster"}),
        "inputs": plan.hashes,
        "package_versions": identity.package_versions() | samplers,
    }
    stored.write_record(folder, about)


def condition(
    assessment: str | Path,
    out: str | Path | None = None,
    *,
    variants: Sequence[str] | None = None,
    mode_only: bool = False,
    refits: bool = False,
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> Conditioned:
    """Fit an assessment, and write its posterior into `out`, which is a folder or a URL.

    `variants` chooses some of the file's; the base is always fitted. `refits` adds the slower
    diagnostics. If a fit has not converged, everything is written and marked as such before
    `RunError` is raised. It then goes into `not-converged` within `out`, if that holds a converged
    posterior.
    """
    sizes = {"chains": chains, "warmup": warmup, "draws": draws, "seed": seed}
    plan = load_assessment(
        assessment, variants=variants, mode_only=mode_only, refits=refits, **sizes
    )
    done = carry_out(plan, folder_for(assessment, out), Stages(), workers, scheduler, overwrite)
    done.require_converged()
    return done
