"""`mse condition` and `mse calculate`."""

import logging
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import App, Parameter

import mse_pipeline as mse
from flows.cli.draws import TableFlags
from flows.cli.runs import prefect_server

calculate = App(name="calculate", help="Recruitment curves, survey biomass and survey bias.")
_NONE = TableFlags()


def condition(
    assessment: Path,
    /,
    *,
    out: str | None = None,
    variant: list[str] | None = None,
    mode_only: bool = False,
    refits: bool = False,
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    no_prefect: bool = False,
    overwrite: bool = False,
) -> None:
    """Fit an assessment, and write its posterior. Exits with 1 if it has not converged.

    Parameters
    ----------
    assessment
        The assessment file.
    out
        A folder or an S3 URL. The default is `<assessment>-fit`, beside the file.
    variant
        Fit only this one and the base. May be repeated.
    mode_only
        Find the modes, and sample nothing.
    refits
        Add retrospective fits, skill in predicting a left-out survey, and a profile over bias.
    chains
        Replaces the file's number of chains.
    warmup
        Replaces its steps of warm-up.
    draws
        Replaces its draws from each chain.
    seed
        Replaces its seed.
    workers
        Local processes. The default is one for each core; 0 is this one.
    scheduler
        The address of a Dask scheduler to use instead.
    no_prefect
        Run the same stages without Prefect.
    overwrite
        Replace an earlier fit of other inputs.
    """
    from mse_pipeline.conditioning import load_assessment, run
    from mse_pipeline.execution import Stages

    choices: dict[str, Any] = {"variants": variant, "mode_only": mode_only, "refits": refits}
    choices |= {"chains": chains, "warmup": warmup, "draws": draws, "seed": seed}
    spec = load_assessment(assessment, **choices)
    folder = run.folder_for(assessment, out)
    logging.getLogger(__name__).info("%s", spec)
    done = run.check(spec, folder, workers, scheduler, overwrite)
    if done is not None:
        print("Inputs and code are unchanged. Nothing was computed.")
    elif no_prefect:
        done = run.carry_out(spec, folder, Stages(), workers, scheduler, overwrite)
    else:
        with prefect_server() as started:
            from flows.condition import conclude, fit
            from flows.plumbing.stages import Tasks
            from flows.plumbing.supervise import as_flow

            given = {"assessment": str(assessment.resolve()), "out": str(folder), **choices}
            given |= {"workers": workers, "scheduler": scheduler, "overwrite": overwrite}
            tasks = Tasks()
            work = partial(fit, tasks, **given)
            with as_flow("condition", started(), given, tasks, work, conclude) as done:
                pass
    print(done.summary, end="\n\n")
    if not mode_only:
        print(f"Posterior: {done.folder / 'posterior.csv'}")
    print(f"Report: {done.folder / 'report.html'}")
    done.require_converged()


@calculate.command
def recruitment(
    table: str,
    /,
    *,
    form: Literal["hockey_stick", "two_step"] = "hockey_stick",
    exclude: Annotated[list[str] | None, Parameter(consume_multiple=True)] = None,
    split: float = 10,
    flags: TableFlags = _NONE,
) -> None:
    """Fit recruitment to a table of year, spawners (kt) and recruits (billions).

    Parameters
    ----------
    table
        The table.
    form
        The default is the hockey stick.
    exclude
        Years to leave out, such as 2000-2002 1990.
    split
        For the two-step form, the recruits above which a year is good. The default is 10.
    """
    years: list[int] = []
    for span in exclude or ():
        first, _, last = span.partition("-")
        if not (
            first.isdecimal()
            and (last or first).isdecimal()
            and int(first) <= int(last or first) < 10_000
        ):
            raise mse.InputError(
                f"--exclude: found {span!r}, where a year or a span such as 2000-2002 is needed"
            )
        years += range(int(first), int(last or first) + 1)
    _print(mse.fit_recruitment(table, form, exclude=years, split=split, **flags.settings()))


@calculate.command
def biomass(*, intervals: str, trawls: str, strata: str, flags: TableFlags = _NONE) -> None:
    """Print an acoustic survey's biomass (kt) and CV, by species and stratum, as CSV.

    Parameters
    ----------
    intervals
        A table of stratum, transect, distance (nautical miles), nasc and trawl.
    trawls
        A table of trawl, species, length (cm), number, and weight in any one unit.
    strata
        A table of stratum and area (square nautical miles).
    """
    from mse_pipeline.store import as_text_cell

    biomasses = mse.survey_biomass(intervals, trawls, strata, **flags.settings())
    print(
        biomasses.map(as_text_cell).to_csv(index=False, float_format="%.6g", lineterminator="\n"),
        end="",
    )


@calculate.command
def bias(factors: str | None = None, /, *, flags: TableFlags = _NONE) -> None:
    """Print the prior on acoustic bias that error factors imply.

    Parameters
    ----------
    factors
        A table of factor, minimum, lower, upper, maximum and nature. The default is sardine's.
    """
    _print(mse.survey_bias(factors, **flags.settings()))


def _print(values: dict[str, float]) -> None:
    print(*(f"{name} = {value:.4g}" for name, value in values.items()), sep="\n")
