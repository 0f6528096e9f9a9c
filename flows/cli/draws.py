"""`mse posterior`, and the flags of every command that reads a table."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import App, Parameter

import mse_pipeline as mse

app = App(name="posterior", help="Read other tools' draws.")


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class TableFlags:
    """How to read a table."""

    decimal: Literal[".", ","] | None = None
    """The decimal mark, where a file leaves it in doubt."""
    delimiter: Literal[",", ";", "|", "tab", "space"] | None = None
    """What separates the columns."""
    encoding: str | None = None
    """A code page other than the Western one, such as cp1250."""
    sheet: str | None = None
    """The sheet of a workbook."""
    variable: str | None = None
    """The object in an .RData file, or a member of a list, as in fits$base."""
    skip: int | None = None
    """Lines above the header."""
    names: str | None = None
    """The columns' names, separated by spaces, for a file that has none."""
    row_names: Annotated[bool | None, Parameter(negative=())] = None
    """The first column holds R's row names, and the header has no name for it."""

    def settings(self) -> dict[str, Any]:
        """The flags that were given, as a reader's keyword arguments."""
        given = asdict(self) | {"names": self.names and self.names.split()}
        return {key: value for key, value in given.items() if value is not None}


@Parameter(name="*")
@dataclass(frozen=True, kw_only=True)
class DrawFlags(TableFlags):
    """How to read draws, and which to take."""

    burn_in: int | None = None
    """Draws to leave out at the start of each chain."""
    thin: int | None = None
    """Then keep one draw in this many."""
    samples: int | None = None
    """Draws to take from a .cor file. The default is 4,000."""


_NONE = DrawFlags()


@app.command
def show(
    files: list[str],
    /,
    *,
    model: str | None = None,
    column: list[str] | None = None,
    flags: DrawFlags = _NONE,
) -> None:
    """Print the draws, chains, quantiles, R-hat and effective sample size.

    Parameters
    ----------
    files
        A file for each chain; or a study, to see its posterior after its mapping.
    model
        Also list which of this model's parameters are matched, defaulted or missing.
    column
        Only these. May be repeated, and may hold `*`.
    """
    from mse_pipeline.conditioning import draws as posteriors

    if files[0].lower().endswith(".toml"):
        if len(files) > 1 or model or column or flags.settings():
            raise mse.InputError("a study has its own settings, so give nothing else with it")
        print(*posteriors.against_study(Path(files[0])), sep="\n\n")
        return
    coverage = [posteriors.against_model(model, files, flags.settings())] if model else []
    draws = mse.read_draws(files, columns=column or (), **flags.settings())
    print(posteriors.described(draws), *coverage, sep="\n\n")


@app.command
def convert(
    files: list[str],
    /,
    *,
    out: Path,
    draws: int | None = None,
    column: list[str] | None = None,
    flags: DrawFlags = _NONE,
) -> None:
    """Write draws as a plain CSV file.

    Parameters
    ----------
    files
        A file for each chain.
    out
        The CSV file.
    draws
        Only this many, spread over all the chains.
    column
        Only these. May be repeated, and may hold `*`.
    """
    from mse_pipeline.conditioning import draws as posteriors
    from mse_pipeline.inputs import InputFile

    read = (part for file in files for part in InputFile.of(file).expanded())
    if any(Path(part.address).resolve() == out.resolve() for part in read):
        raise mse.InputError(f"{out}: is one of the files to read. Choose another --out")
    sample = mse.read_draws(files, columns=column or (), **flags.settings())
    print(posteriors.write_csv(sample, out, draws))
