"""A posterior: a file of draws, or a table of distributions to sample."""

from collections.abc import Collection, Iterable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.errors import InputError, unknown
from mse_pipeline.inputs.distributions import Distributions
from mse_pipeline.inputs.file import InputFile
from mse_pipeline.inputs.table import Table, read_table
from operating_models.declaration import Array


class Posterior(Protocol):
    path: InputFile
    names: tuple[str, ...]
    size: int | None
    """How many draws it holds, if not endlessly many."""

    def columns(self, names: Iterable[str], draws: range, seed: int) -> dict[str, Array]: ...

    def locate(self, name: str, draw: int) -> str:
        """Where in the file a value comes from."""


class Draws:
    """One row for each draw. The rows are taken in an order that spreads over the whole file."""

    def __init__(self, table: Table, names: Iterable[str]) -> None:
        self.path = table.path
        self.size: int | None = len(table.rows)
        order = spread_order(len(table.rows))
        self._values = {name: np.array(table.numbers(name))[order] for name in names}
        self._lines = np.array(table.lines)[order]
        self.names = tuple(self._values)

    def columns(self, names: Iterable[str], draws: range, seed: int) -> dict[str, Array]:
        rows = np.arange(draws.start, draws.stop) % len(self._lines)
        return {name: self._values[name][rows] for name in names}

    def locate(self, name: str, draw: int) -> str:
        return f"{self.path}: line {self._lines[draw % len(self._lines)]}, column {name}"


def spread_order(size: int) -> NDArray[np.intp]:
    """Rows in bit-reversed order: however few are taken, they cover a chain from end to end.

    >>> spread_order(6).tolist()
    [0, 4, 2, 1, 5, 3]
    """
    rows, reversed_bits = np.arange(size), np.zeros(size, np.int64)
    for bit in range(size.bit_length()):
        reversed_bits = reversed_bits << 1 | (rows >> bit) & 1
    return np.argsort(reversed_bits)


def read_posterior(
    path: InputFile, parameters: Collection[str], wanted: Collection[str], ignored: Collection[str]
) -> Posterior:
    """Read a posterior that may hold `parameters`, and other values that are `wanted` or `ignored`.

    Anything else is refused: a misspelt name would leave a parameter at its default, unnoticed.
    """
    table = read_table(path)
    posterior: Posterior
    if {"parameter", "distribution"} <= set(table.header):
        posterior = Distributions(table)
    else:
        # R and pandas write row names in a first column with no heading.
        names = table.header[1:] if table.header[0] == "" else table.header
        for name in names:
            _check_name(name, f"{path}: header", parameters, {*wanted, *ignored})
        return Draws(table, [n for n in names if n in wanted or n.partition("[")[0] in parameters])
    for name in posterior.names:
        _check_name(name, posterior.locate(name, 0), parameters, {*wanted, *ignored})
    return posterior


def _check_name(name: str, place: str, parameters: Collection[str], others: set[str]) -> None:
    whole = name.partition("[")[0]
    if name not in others and whole not in others and whole not in parameters:
        raise InputError(
            f"{place}: {unknown('parameter', whole, parameters).rstrip('.')} "
            "(if it is not meant for the model, list it in model.extra_columns)"
        )
