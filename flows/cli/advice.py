"""`mse advise`."""

from pathlib import Path

import mse_pipeline as mse
from flows.cli.draws import TableFlags

_AS_IT_COMES = TableFlags()


def advise(
    study: Path,
    /,
    *,
    procedure: str,
    data: Path,
    year: int | None = None,
    store: str | None = None,
    level: float = 95,
    trust_units: bool = False,
    missed: list[str] | None = None,
    flags: TableFlags = _AS_IT_COMES,
) -> None:
    """Print this year's limits, from a study's procedure and real observations.

    Parameters
    ----------
    study
        The study file.
    procedure
        The procedure's name.
    data
        A table of surveys, catches and earlier limits, with a row for each year.
    year
        The year to advise on. The default follows the last survey.
    store
        Check for exceptional circumstances against this evaluation.
    level
        The percentage of years in which a sound future raises no alarm. The default is 95.
    trust_units
        Accept a value that looks like a slip: a survey of 0, a 9999, or one in other units.
    missed
        A survey whose blanks mean that it was not made, as NAME or NAME:YEAR. May be repeated.
    """
    print(
        mse.advise(
            study,
            procedure,
            data,
            year=year,
            store=store,
            level=level,
            trust_units=trust_units,
            missed=missed or (),
            **flags.settings(),
        )
    )
