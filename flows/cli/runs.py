"""`mse run` and `mse tune`, and the flags that say where their work goes."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter, validators

import mse_pipeline as mse
from flows.cli.terminal import width
from flows.plumbing.child import head_start

if TYPE_CHECKING:
    from mse_pipeline.execution import FinishedRun


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class Where:
    workers: int | None = None
    """Local processes; 0 is this one. By default, the study's cluster or up to one per core."""
    scheduler: str | None = None
    """The address of a Dask scheduler to use instead."""
    draws: int | None = None
    """Replaces the study's number of draws."""
    years: int | None = None
    """Replaces the study's number of years."""
    seed: int | None = None
    """Replaces the study's seed."""


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class How(Where):
    no_prefect: bool = False
    """Run the same stages without Prefect."""


_USUALLY = How()


def run(
    study: Path,
    /,
    *,
    out: str,
    overwrite: bool = False,
    dated: bool = False,
    block_size: Annotated[int | None, Parameter(validator=validators.Number(gte=1))] = None,
    how: How = _USUALLY,
) -> None:
    """Run a study or resume it, print its statistics across scenarios, and write its report.

    Parameters
    ----------
    study
        The study file.
    out
        The zarr store: a folder or an fsspec URL.
    overwrite
        Replace the store, if it is one of ours.
    dated
        Treat --out as a folder of dated stores, as a scheduled run does.
    block_size
        Draws in a block of work. It never changes a result.
    """

    def show(done: "FinishedRun") -> None:
        from mse_pipeline.analysis import summed_up
        from mse_pipeline.store import as_table

        if not done.unchanged:
            print(as_table(mse.open_statistics(done.store.url), width(), [WEIGHTED]))
            print(summed_up(done.store), end="")
        if done.verdict:
            print(done.verdict, end="\n\n")
        print(f"Store: {done.store if dated else out}")
        if done.store.has_report():
            print(f"Report: {done.store.report}")
        sys.stdout.flush()

    with head_start(prefect := not how.no_prefect) as server:
        plan = mse.load_study(study, draws=how.draws, years=how.years, seed=how.seed)
        from flows.plumbing import launch
        from mse_pipeline.execution import Run
        from mse_pipeline.statistics import WEIGHTED
        from mse_pipeline.store import raise_failures

        run = Run(plan, out, how.workers, how.scheduler, overwrite, block_size, dated)
        raise_failures(launch.evaluate(run, prefect, server, show).failures)


def tune(study: Path, /, *, out: Path | None = None, how: How = _USUALLY) -> None:
    """Find the parameters that meet a study's [tuning] limits. Exits with 1 if there are none.

    Parameters
    ----------
    study
        The study file.
    out
        A folder for every candidate tried. The default is `<study>-tuning`, beside the study.
    """
    with head_start(prefect := not how.no_prefect) as server:
        plan = mse.load_study(study, draws=how.draws, years=how.years, seed=how.seed)
        from flows.plumbing import launch
        from mse_pipeline.analysis import VerdictError

        folder = str((out or study.with_name(f"{study.stem}-tuning")).resolve())
        try:
            print(launch.tune(plan, folder, how.workers, how.scheduler, prefect, server), end="")
        except VerdictError as error:
            print(error.verdict, end="")
            raise
