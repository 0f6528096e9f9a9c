"""A whole conditioning, from its file to its folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from mse_pipeline.cluster import check_choice
from mse_pipeline.conditioning import files, report
from mse_pipeline.conditioning.fit import Fit, fit_variant
from mse_pipeline.conditioning.spec import BASE, Spec, load_assessment
from mse_pipeline.errors import InputError, RunError
from mse_pipeline.evaluation import Stages
from mse_pipeline.store.claim import claimed, is_claim, refuse_if_in_use
from mse_pipeline.store.location import CREATOR, Location

_RECORD = "fit.json"


@dataclass(frozen=True)
class Conditioned:
    folder: Path
    converged: bool
    summary: str
    unchanged: bool = False
    """The folder already held this fit."""

    def require_converged(self) -> None:
        if not self.converged:
            raise RunError(f"the fit has not converged. See {self.folder / 'report.html'}")


def folder_for(assessment: str | Path, out: str | Path | None) -> Path:
    if "://" in str(out):
        raise InputError("a fit is written to a folder on disk, not to a URL")
    path = Path(assessment)
    return Path(out or path.with_name(f"{path.stem}-fit")).expanduser().resolve()


def earlier_fit(spec: Spec, folder: Path, overwrite: bool) -> Conditioned | None:
    """The folder's fit, if it is this one. Refuses a folder that may not be written."""
    location = Location.of(folder)
    if folder.is_file():
        raise InputError(f"{folder}: is a file, where a folder is needed")
    record = location.read_json(_RECORD)
    if not isinstance(record, dict) or record.get("creator") != CREATOR:
        if not all(map(is_claim, location.entries())):
            raise InputError(
                f"{folder}: is not empty and holds no fit of ours. Choose another --out"
            )
        return None
    if record["digest"] == spec.digest and all(map(location.holds, record["files"])):
        return Conditioned(folder, record["converged"], record["summary"], unchanged=True)
    if record["digest"] not in (None, spec.digest) and not overwrite:
        raise InputError(
            f"{folder}: holds a fit of other inputs or code. Choose another --out, or --overwrite"
        )
    return None


def check(
    spec: Spec, folder: Path, workers: int | None, scheduler: str | None, overwrite: bool
) -> Conditioned | None:
    check_choice(workers, scheduler, spec)
    refuse_if_in_use(Location.of(folder))
    return earlier_fit(spec, folder, overwrite)


def carry_out(
    spec: Spec,
    folder: Path,
    stages: Stages,
    workers: int | None,
    scheduler: str | None,
    overwrite: bool,
) -> Conditioned:
    if (same := check(spec, folder, workers, scheduler, overwrite)) is not None:
        return same
    with claimed(Location.of(folder)):
        with stages.workers(workers, scheduler, spec) as pool:
            stages.run("check workers", pool.vet)
            works = {
                f"fit {name}": partial(fit_variant, spec, name, pool) for name in spec.variants
            }
            fits = stages.together("fit", works)
        return stages.run("write the fit", partial(_write, spec, fits, folder))


def _write(spec: Spec, fits: Sequence[Fit], folder: Path) -> Conditioned:
    """An earlier fit stays whole until now. Its record is replaced first and last."""
    location = Location.of(folder)
    names = ["contributions.csv", "mode-series.csv", "mode-parameters.csv", "report.html"]
    homes = {
        f.variant.name: "" if f.variant.name == BASE else f"variants/{f.variant.name}/"
        for f in fits
    }
    for fit in (each for each in fits if each.drawn):
        names += [
            homes[fit.variant.name] + name for name in ("posterior.csv", "fit.nc", "report.html")
        ]
    stale = (location.read_json(_RECORD) or {}).get("files", [])
    location.write_json(_RECORD, {"creator": CREATOR, "digest": None, "files": [*stale, *names]})
    for name in stale:
        if (folder / name).resolve().is_relative_to(folder):
            (folder / name).unlink(missing_ok=True)
    files.write_tables(fits, folder)
    for fit in fits:
        home = folder / homes[fit.variant.name]
        if fit.drawn:
            files.write_draws(spec, fit, fit.drawn, home)
        if fit.drawn or fit.variant.name == BASE:
            report.write(spec, fit, fits, home / "report.html")
    done = Conditioned(folder, not any(fit.faults for fit in fits), report.summary(fits))
    record = {"digest": spec.digest, "converged": done.converged, "summary": done.summary}
    location.write_json(
        _RECORD,
        {"creator": CREATOR, "format_version": 1, **record, "files": names, "inputs": spec.hashes},
    )
    return done


def condition(
    assessment: str | Path,
    out: str | Path | None = None,
    *,
    variants: Sequence[str] | None = None,
    mode_only: bool = False,
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> Conditioned:
    """Fit an assessment, and write its posterior into the folder `out`.

    `variants` chooses some of the file's; the base is always fitted. If a fit has not converged,
    everything is written and marked as such before `RunError` is raised.
    """
    spec = load_assessment(
        assessment,
        variants=variants,
        mode_only=mode_only,
        seed=seed,
        chains=chains,
        warmup=warmup,
        draws=draws,
    )
    done = carry_out(spec, folder_for(assessment, out), Stages(), workers, scheduler, overwrite)
    done.require_converged()
    return done
