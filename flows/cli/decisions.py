"""`mse verdict`, `mse compare` and `mse sensitivity`."""

from pathlib import Path
from typing import Literal

import mse_pipeline as mse
from mse_pipeline.errors import unknown


def verdict(store: str, /, *, study: Path | None = None) -> None:
    """Say which procedure is best, where each one fails, and whether there were enough draws.

    Parameters
    ----------
    store
        A store made by `mse run`.
    study
        Judge by this file's [tuning] table, not the stored study's.
    """
    print(mse.verdict(store, study=study))


def compare(
    store: str,
    a: str,
    b: str,
    /,
    *,
    scenario: str = "weighted",
    format: Literal["table", "csv", "json"] = "table",
) -> None:
    """Print each statistic's paired difference between two procedures, with its standard error.

    Parameters
    ----------
    store
        A store made by `mse run`.
    a
        A procedure.
    b
        The procedure whose values are subtracted.
    scenario
        The default, "weighted", is across them all.
    format
        The default is a table.
    """
    from mse_pipeline.analysis import comparison_text
    from mse_pipeline.store import tables

    paired = mse.compare(store, a, b)
    names = list(paired["scenario"].values)
    if scenario not in names:
        raise mse.InputError(f"--scenario: {unknown('scenario', scenario, names)}")
    paired = paired.sel(scenario=scenario)
    cause = paired["failure"].item()
    if cause:
        raise mse.RunError(f"{a} and {b} cannot be compared there: {cause}")
    if format != "table":
        whole = paired.expand_dims(["scenario", "procedure"]).assign_coords(
            failure=(("scenario", "procedure"), [[""]])
        )
        print(tables.as_csv(whole) if format == "csv" else tables.as_json(whole), end="")
        return
    where = "across the weighted scenarios" if scenario == "weighted" else f"in scenario {scenario}"
    print(f"A is {a} and B is {b}, {where}")
    print(comparison_text(mse.open_statistics(store).sel(scenario=scenario), paired, a, b))
    print("Monte Carlo standard errors are in brackets. That of A - B is paired, draw by draw.")


def sensitivity(store: str, /, *, procedure: str | None = None, study: Path | None = None) -> None:
    """Rank the scenarios and parameters by their effects, and give the value of information.

    Parameters
    ----------
    store
        A store made by `mse run`.
    procedure
        The default is the best one.
    study
        Judge by this file's [tuning] table, not the stored study's.
    """
    print(mse.sensitivity(store, procedure, study=study))
