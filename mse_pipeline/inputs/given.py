"""Tables that are given as Python objects, in the place of files."""

import contextlib
import hashlib
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mse_pipeline.errors import InputError
from mse_pipeline.inputs.file import GIVEN, InputFile
from mse_pipeline.inputs.tables.numbers import as_cell

_ROWS = ("chain", "draw", "year")


@dataclass(frozen=True)
class GivenTable(InputFile):
    """A copy of a DataFrame or Dataset, so that a later change to that has no effect."""

    columns: list[tuple[str, Any]] = field(default_factory=list, compare=False)

    def read(self) -> bytes:
        raise self.error("must be a file")

    def beside(self, pattern: str) -> list[InputFile]:
        return []

    def expanded(self) -> list[InputFile]:
        return [self]

    @cached_property
    def digest(self) -> str:
        plain = [(n, v.tobytes() if isinstance(v, np.ndarray) else v) for n, v in self.columns]
        return hashlib.sha256(repr(plain).encode()).hexdigest()


def is_table(value: object) -> bool:
    """Whether a value is a DataFrame, a Dataset or ArviZ's tree. No library is imported to tell."""
    kinds = {kind.__name__ for kind in type(value).__mro__}
    return not kinds.isdisjoint(("DataFrame", "Dataset", "DataTree", "InferenceData"))


def given_table(value: Any, name: str) -> GivenTable:
    """Copy a DataFrame or Dataset, so that it can stand for a file called `name`."""
    if not is_table(value):
        raise InputError(
            f"{name}: found {type(value).__name__}, where a file, DataFrame or Dataset is needed"
        )
    if hasattr(value, "groups") and "posterior" in value:
        value = value["posterior"]
    columns = _of_dataset(value, name) if hasattr(value, "data_vars") else _of_frame(value, name)
    return GivenTable(name, [(title, as_column(values)) for title, values in columns])


@contextlib.contextmanager
def giving(tables: Mapping[str, InputFile]) -> Iterator[None]:
    """Let a study name these tables in the place of files, within the `with` block."""
    token = GIVEN.set(tables)
    try:
        yield
    finally:
        GIVEN.reset(token)


def _of_frame(frame: Any, name: str) -> list[tuple[str, Any]]:
    """A DataFrame's columns. A named index is one too, and an unnamed one gives row names."""
    if not hasattr(frame, "index"):
        raise InputError(f"{name}: is not a DataFrame of pandas. Convert it with `.to_pandas()`")
    if frame.columns.nlevels > 1:
        raise InputError(f"{name}: has several levels of columns. Name them like `weight[3]`")
    index = frame.index
    columns = [(str(title), values) for title, values in frame.items()]
    levels = [(n, index.get_level_values(k)) for k, n in enumerate(index.names) if n is not None]
    if not levels and index.nlevels == 1 and index.dtype.kind not in "iu":
        return [("", index), *columns]
    return [(str(n), v) for n, v in levels if n not in frame.columns] + columns


def _of_dataset(data: Any, name: str) -> list[tuple[str, Any]]:
    """A Dataset's columns. Rows are draws or years, and other dimensions give more columns."""
    rows = [dim for dim in _ROWS if dim in data.sizes] or list(data.sizes)
    if len(rows) != 1 and rows != ["chain", "draw"]:
        raise InputError(f"{name}: needs the dimension `draw` or `year`, and not both")
    grids = np.meshgrid(*(data[dim].values for dim in rows), indexing="ij")
    columns = [(dim, grid.ravel()) for dim, grid in zip(rows, grids, strict=True) if dim in _ROWS]
    if "year" in rows and "year" not in data.coords:
        raise InputError(f"{name}: its dimension `year` has no years as its coordinate")
    for title, array in data.data_vars.items():
        lacking = [dim for dim in rows if dim not in array.dims]
        if lacking:
            raise InputError(f"{name}: {title} lacks the dimension {lacking[0]}")
        columns += columns_by_label(str(title), array, rows)
    return columns


def columns_by_label(name: str, array: Any, rows: list[str]) -> list[tuple[str, Any]]:
    """Split a DataArray into columns such as `weight[3]`, which run along the dimensions `rows`."""
    array = array.transpose(*rows, ...)
    labels = itertools.product(*(map(str, array[dim].values) for dim in array.dims[len(rows) :]))
    titles = [f"{name}[{','.join(label)}]" if label else name for label in labels]
    return list(zip(titles, array.values.reshape(-1, len(titles)).T, strict=True)) if titles else []


def as_column(values: Any) -> Any:
    """An array or a Series as an array of floats, or else as a list of cells."""
    if values.dtype.kind not in "fiu":
        return [as_cell(value) for value in values]
    if hasattr(values, "to_numpy"):
        values = values.to_numpy(float, na_value=np.nan)
    return np.array(values, float)
