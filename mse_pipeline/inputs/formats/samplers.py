"""The text that Stock Synthesis, Stan, and JAGS or BUGS write."""

import math
import re

from mse_pipeline.inputs.file import InputFile
from mse_pipeline.inputs.formats.delimited import Line, table_from_lines
from mse_pipeline.inputs.tables.table import Reading, Table
from mse_pipeline.inputs.text import once, read_text

_SPACES = Reading(delimiter="space", decimal=".", skip=0)
_INDEX = re.compile(r"(?i)(.*)index(\.\w+)|(.*)\.ind")


def _lines(file: InputFile, text: str) -> list[Line]:
    """The numbered lines. These programs end each, so one without its end may have lost digits."""
    lines = [line for line in enumerate(text.split("\n"), 1) if line[1].strip()]
    if lines and not text.rstrip(" ").endswith("\n"):
        raise file.error(f"is cut off in line {lines[-1][0]}")
    return lines


def read_sso(file: InputFile, text: str) -> Table:
    """Read the one MCMC in a `.sso` file of Stock Synthesis.

    Every run adds a header to the file. An ordinary fit adds one row, with Iter 0.
    """
    runs: list[list[Line]] = []
    fits = 0
    for line in _lines(file, text):
        first = line[1].split(maxsplit=1)[0]
        if first == "Iter":
            runs.append([line])
        elif not runs:
            raise file.error(f"line {line[0]}: must begin with Iter, as posteriors.sso does")
        elif first == "0":
            fits += 1
        else:
            runs[-1].append(line)
    chains = [run for run in runs if len(run) > 1]
    if not chains:
        fitted = f"column Iter is 0 in all {fits} rows, as ordinary fits leave it"
        cause = fitted if fits else "it has no rows"
        raise file.error(f"holds no MCMC: {cause}. Run Stock Synthesis with -mcmc, then -mceval")
    if len(chains) > 1:
        raise file.error(f"line {chains[1][0][0]} begins a second run. Keep one run in each file")
    if fits:
        once(f"{file}: passed over {fits} rows with Iter 0, which are ordinary fits")
    return table_from_lines(file, chains[0], _SPACES)


def is_stan(text: str) -> bool:
    """Whether a text begins as Stan's output does."""
    return bool(re.search(r"(?m)^# *stan_version_major", text[:2000]))


def read_stan(file: InputFile, text: str) -> Table:
    """Read one chain of Stan, without its warm-up."""
    lines = _lines(file, text)
    comments = [line for line in lines if line[1].startswith("#")]
    settings = "\n".join(text for _, text in comments[::-1])
    stated = dict(re.findall(r"(?m)^# *(\w+) *= *([^\s,]+)", settings))
    variational = stated.get("algorithm") in ("meanfield", "fullrank")
    method = stated.get("method", "variational" if variational else "sample")
    if method not in ("sample", "sampling"):
        raise file.error(f"holds no MCMC: Stan's method was {method}")
    rows = [line for line in lines if not line[1].startswith("#")]

    def rows_for(iterations: str, less: str = "0") -> int:
        try:
            return math.ceil((int(iterations) - int(less)) / int(stated.get("thin", 1)))
        except (ValueError, ArithmeticError):
            raise file.error("the settings in its comments are damaged") from None

    if stated.get("save_warmup") in ("1", "true") and stated.get("algorithm") != "fixed_param":
        warm_up = rows_for(stated.get("num_warmup", stated.get("warmup", "")))
        once(f"{file}: passed over the {warm_up:,} draws of warm-up")
        rows = rows[:1] + rows[1 + warm_up :]
    needed = len(rows) - 1
    if "num_samples" in stated:
        needed = rows_for(stated["num_samples"])
    elif stated.keys() >= {"iter", "warmup"} and stated.get("sampler_t") != "Fixed_param":  # rstan
        needed = rows_for(stated["iter"], stated["warmup"])
    if len(rows) - 1 != needed:
        raise file.error(
            f"has {len(rows[1:])} draws, but its settings say {needed}. Is it cut off?"
        )
    return table_from_lines(file, rows, Reading(delimiter=",", decimal=".", skip=0))


def coda_files(file: InputFile, text: str) -> tuple[InputFile, list[InputFile]] | None:
    """The index and its chains. The index gives every chain, and a chain's file only itself."""
    if re.match(r"\s*[A-Za-z]\S*\s+1\s+\d+\s*(\n|$)", text):
        if _INDEX.fullmatch(file.name):
            folder = file.beside(".*")
            indices = _indices(folder)
            chains = [other for other in folder if _index_of(other, indices) == file]
            if not chains:
                raise file.error("is a CODA index, and there is no chain file beside it")
            return file, chains
    elif re.match(r"\s*\d+\s+\S+\s*(\n|$)", text):
        index = _index_of(file, _indices(file.beside(".*")))
        if index:
            return index, [file]
        if re.match(r"(?i)coda(chain)?\d", file.name):
            raise file.error("is a CODA chain, and its index is not beside it")
    return None


def _indices(files: list[InputFile]) -> dict[InputFile, str]:
    """The indices among them, longest name first, each with the pattern of its chains' names."""
    patterns = {}
    for file in sorted(files, key=lambda other: -len(other.name)):
        named = _INDEX.fullmatch(file.name)
        if named and named[2]:
            patterns[file] = rf"{re.escape(named[1])}(chain)?\d+{named[2]}"
        elif named:
            patterns[file] = rf"{re.escape(named[3])}\d*\.out"
    return patterns


def _index_of(chain: InputFile, indices: dict[InputFile, str]) -> InputFile | None:
    """A chain's index. `run2.out` belongs to `run.ind`, unless there is a `run2.ind`."""
    for index, pattern in indices.items():
        if re.fullmatch(pattern, chain.name, re.IGNORECASE):
            return index
    return None


def read_coda(index: InputFile, file: InputFile) -> Table:
    """Read a CODA chain. It stacks the variables, and the index gives the rows of each."""

    def columns(source: InputFile, *names: str) -> Table:
        lines = _lines(source, read_text(source))
        table = table_from_lines(source, lines, _SPACES.model_copy(update={"names": names}))
        if len(table) != len(lines):
            raise source.error(f"line {lines[0][0]} must have {', '.join(names)}")
        return table

    spans = columns(index, "name", "first", "last")
    chain = columns(file, "iteration", "value")
    iterations = chain.numbers("iteration")
    values = chain.numbers("value")
    length = int(spans.number(0, "last"))
    size = len(spans)
    for row in range(size):
        for column, needed in (("first", row * length + 1), ("last", (row + 1) * length)):
            if spans.number(row, column) != needed:
                cause = f"must be {needed}: every variable needs the same draws"
                raise spans.error(row, column, cause)
    if len(chain) != size * length:
        raise file.error(f"has {len(chain):,} rows, but {index.name} lists {size * length:,}")
    differs = iterations.reshape(size, length) != iterations[:length]
    if differs.any():
        raise chain.error(int(differs.argmax()), "iteration", "differs from the first variable's")
    names = [spans.text(row, "name") for row in range(size)]
    rows = iterations[:length].astype(int).tolist()
    variables = list(values.reshape(size, length))
    return Table(file, names, variables, rows, unit="iteration", others=(index,))
