"""AD Model Builder's files: the draws in a `.psv`, and the mode with its `.cor`."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from mse_pipeline.inputs.file import MOST_VALUES, InputFile
from mse_pipeline.inputs.tables.numbers import Convention
from mse_pipeline.inputs.tables.table import Table
from mse_pipeline.inputs.text import once, read_text

_ROUNDING = 5e-5  # of the correlations, which are printed to four places


class _Estimate(NamedTuple):
    name: str
    value: float
    sd: float
    correlations: list[float]


def read_psv(file: InputFile, data: bytes, names: tuple[str, ...]) -> Table:
    """Read a `.psv`: a 32-bit count of parameters, then every draw as little-endian doubles."""
    count = int.from_bytes(data[:4], "little", signed=True)
    if not 0 < 8 * count <= len(data) - 4:
        raise file.error("holds no whole draw, or is not a .psv file of ADMB")
    rows, spare = divmod(len(data) - 4, 8 * count)
    if spare:
        raise file.error(f"is cut off in row {rows + 1}, at column {spare // 8 + 1} of {count}")
    values = np.frombuffer(data, "<f8", offset=4).reshape(rows, count)
    if names and len(names) != count:
        raise file.error(f"has {count} parameters, but `names` gives {len(names)}")
    titles, others = (names, ()) if names else _names(file, values)
    return Table(file, titles, list(values.T), range(1, rows + 1), unit="row", others=others)


def _names(file: InputFile, values: np.ndarray) -> tuple[list[str], tuple[InputFile, ...]]:
    count = values.shape[1]
    stem = re.escape(file.name[:-4])
    par = file.beside(rf"{stem}\.par")[:1]
    listed = (file.beside(rf"{stem}\.std") or file.beside(rf"{stem}\.cor"))[:1]
    text = read_text(par[0]) if par else ""
    stated = re.search(r"Number of parameters = *(\d+)", text)
    if stated and int(stated[1]) != count:
        raise par[0].error(f"has {stated[1]} parameters, but {file.name} has {count}")
    if listed:
        # The estimated parameters come first, and derived quantities after them.
        estimates = admb_estimates(listed[0], read_text(listed[0]))
        names = [estimate.name for estimate in estimates]
        if len(names) < count or names[count - 1 : count] == names[count : count + 1]:
            raise listed[0].error(f"does not begin with the {count} parameters of the .psv")
        mode, sd = np.array([(estimate.value, estimate.sd) for estimate in estimates[:count]]).T
        with np.errstate(all="ignore"):
            far = np.abs(np.median(values, axis=0) - mode) > 10 * np.maximum(sd, values.std(axis=0))
        if far.mean() > 0.5:
            raise listed[0].error("is from another run: its estimates are far from the draws")
        for name in dict.fromkeys(names[:count]):
            own = np.array(names[:count]) == name
            if own.sum() > 2 and abs(mode[own].sum()) < _ROUNDING * np.abs(mode[own]).sum():
                once(
                    f"{file}: {name} sums to zero at the mode. If it is a dev_vector, -mceval "
                    "takes off each draw's mean, which is still in these values"
                )
        return _indexed(names[:count]), (*par, *listed)
    blocks = re.findall(r"(?m)^# *(\S+):\s*$([^#]*)", text)
    names = [name for name, numbers in blocks for _ in numbers.split()]
    if len(names) == count:
        return _indexed(names), tuple(par)
    cause = (
        f"{par[0].name} lists {len(names)} values, fixed ones among them, for {count} columns"
        if par
        else "it has no names"
    )
    raise file.error(f"{cause}. Put the run's .std file beside it, or set `names`")


def _indexed(names: list[str]) -> list[str]:
    """Number the elements of vectors. ADMB repeats a name, and does not record its first index.

    >>> _indexed(["m", "dev", "dev"])
    ['m', 'dev[1]', 'dev[2]']
    """
    runs = [(name, len(list(run))) for name, run in itertools.groupby(names)]
    return [name if n == 1 else f"{name}[{k + 1}]" for name, n in runs for k in range(n)]


def admb_estimates(file: InputFile, text: str) -> list[_Estimate]:
    """The rows of a `.std` or a `.cor`."""
    rows = [(k, line.split()) for k, line in enumerate(text.split("\n"), 1) if line.strip()]
    headings = (k for k, (_, cells) in enumerate(rows[:3]) if cells[:2] == ["index", "name"])
    heading = next(headings, None)
    if heading is None or not text.endswith("\n"):
        raise file.error("is cut off, or lacks ADMB's heading `index name value std.dev`")
    estimates = []
    for index, (number, cells) in enumerate(rows[heading + 1 :], 1):
        needed = 4 + index if file.suffix == ".cor" else 4
        if len(cells) != needed or cells[0] != str(index):
            raise file.error(f"line {number} must have {needed} values, the first of them {index}")
        try:
            value, sd, *correlations = map(Convention().read, cells[2:])
        except ValueError as error:
            raise file.error(f"line {number}, {cells[1]}: {error}") from None
        estimates.append(_Estimate(cells[1], value, sd, correlations))
    stated = rows[heading][1][-1]
    if not estimates or (stated.isdecimal() and int(stated) != len(estimates)):
        raise file.error(f"is cut off after line {rows[-1][0]}")
    return estimates


def read_cor(file: InputFile, text: str, samples: int) -> Table:
    """Draws from the normal approximation at the mode. They are the same at every reading."""
    estimates = admb_estimates(file, text)
    size = len(estimates)
    if samples * size > MOST_VALUES:
        raise file.error(f"{samples:,} samples would pass the most, {MOST_VALUES:,} values")
    correlation = np.zeros((size, size))
    for k, estimate in enumerate(estimates):
        correlation[k, : k + 1] = correlation[: k + 1, k] = estimate.correlations
        if estimate.sd == 0:  # a derived constant, whose correlations ADMB prints as zeros
            correlation[k, k] = 1
    sd = np.array([estimate.sd for estimate in estimates])
    # Derived quantities make the matrix singular, and rounding then makes it slightly indefinite.
    roots, axes = np.linalg.eigh(correlation)
    off_one = np.abs(correlation.diagonal() - 1).max()
    if roots[0] < -_ROUNDING * size or (sd < 0).any() or off_one > 1e-3:
        raise file.error("does not hold standard errors and a correlation matrix")
    root = (axes * np.sqrt(roots.clip(0))) @ axes.T
    normals = np.random.default_rng(0).standard_normal((samples, size)) @ root
    values = [estimate.value for estimate in estimates] + sd * normals / np.linalg.norm(
        root, axis=0
    )
    once(f"{file}: holds no MCMC. {samples:,} draws are sampled from a normal at its mode")
    names = _indexed([estimate.name for estimate in estimates])
    return Table(file, names, list(values.T), range(1, samples + 1), unit="sample")
