"""`mse stats`, `mse status`, `mse report` and `mse export`."""

from pathlib import Path
from typing import Literal

import mse_pipeline as mse
from flows.cli.terminal import width


def stats(
    store: str,
    /,
    *,
    format: Literal["table", "csv", "json"] = "table",
    study: Path | None = None,
    scenario: str | None = None,
) -> None:
    """Print a store's statistics, by scenario and across them.

    Parameters
    ----------
    store
        A store made by `mse run`.
    format
        The default is a table.
    study
        Compute this file's statistics from the stored trajectories instead.
    scenario
        Only this one. "weighted" is across them all.
    """
    from mse_pipeline.errors import unknown
    from mse_pipeline.store import failures_of, raise_failures, tables

    found = (
        mse.compute_statistics(mse.open_results(store), study)
        if study
        else mse.open_statistics(store)
    )
    failures = failures_of(found)
    if scenario is not None:
        if scenario not in (names := list(found["scenario"].values)):
            raise mse.InputError(f"--scenario: {unknown('scenario', scenario, names)}")
        found = found.sel(scenario=[scenario])
    if format == "table":
        print(tables.as_table(found, width()), end="")
    else:
        print(tables.as_csv(found) if format == "csv" else tables.as_json(found), end="")
    raise_failures(failures)


def status(store: str, /, *, verify: bool = False) -> int:
    """Count a store's blocks. Exits with 1 if any has failed or is damaged.

    Parameters
    ----------
    store
        A store made by `mse run`.
    verify
        Also read all the data, and check them against their checksums.
    """
    found = mse.store_status(store, verify=verify)
    counts = f"{len(found.done)} done, {len(found.missing)} missing, {len(found.failed)} failed"
    print(f"Blocks: {counts}" + f", {len(found.damaged)} damaged" * verify)
    print(f"Statistics: {found.statistics}")
    for failure in found.failures:
        print(f"Failed: {failure.procedure} in scenario {failure.scenario}: {failure.cause}")
    for block in found.damaged:
        print(f"Damaged: block {block.key} (scenario, first procedure, first draw)")
    if found.labels_damaged:
        print("Damaged: the labels or the arrays' metadata")
    if not found.finished:
        print("The same `mse run` command finishes or mends this store.")
    damaged = found.damaged or found.labels_damaged or found.statistics == "damaged"
    return int(bool(found.failed or damaged))


def report(
    store: str,
    /,
    *,
    out: Path,
    study: Path | None = None,
    procedure: list[str] | None = None,
    incomplete: bool = False,
    charts: Literal["png", "svg"] | None = None,
) -> None:
    """Write a store's report: one HTML file that works offline.

    Parameters
    ----------
    store
        A store made by `mse run`.
    out
        The HTML file.
    study
        Judge by this file's [tuning] limits, not the stored study's.
    procedure
        Make sure that this one has detailed charts. May be repeated.
    incomplete
        Report on an unfinished store, and say what is missing.
    charts
        Also save each chart in this format, in a folder beside the report.
    """
    from mse_pipeline.report import Request, save_charts

    procedures = procedure or []
    print(mse.write_report(store, out, study=study, procedures=procedures, incomplete=incomplete))
    if charts:
        request, folder = (
            Request(store, study, procedures, incomplete),
            out.with_name(f"{out.stem}-charts"),
        )
        print(
            *save_charts(
                request, folder, charts, {"procedure": procedures[0]} if procedures else {}
            ),
            sep="\n",
        )


def export(store: str, /, *, out: Path) -> None:
    """Write a store's statistics as CSV or Excel, or all its results as NetCDF.

    Parameters
    ----------
    store
        A store made by `mse run`.
    out
        A file whose name ends in .csv, .xlsx or .nc.
    """
    print(mse.export(store, out))
