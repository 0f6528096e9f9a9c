"""Groups and arrays as the metadata of zarr's format 3.

Zarr itself takes longer to import and to create a store's hundred arrays than a small study takes
to simulate.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mse_pipeline.store.chunks import BLOSC, encoded, encoded_labels

Coordinates = dict[str, tuple[str, ArrayLike]]
"""By name, the dimension and the labels."""

_FORMAT = {"zarr_format": 3}


class Nodes:
    def __init__(self) -> None:
        self._nodes: dict[str, dict[str, Any]] = {}
        self._chunks: dict[str, bytes] = {}

    def group(
        self, path: str, coordinates: Coordinates, attrs: Mapping[str, Any] | None = None
    ) -> None:
        attrs = dict(attrs or {})
        if others := [name for name, (dim, _) in coordinates.items() if name != dim]:
            attrs["coordinates"] = " ".join(others)
        self._nodes[path] = {"attributes": attrs, **_FORMAT, "node_type": "group"}
        for name, (dim, labels) in coordinates.items():
            self._labels(f"{path}/{name}".lstrip("/"), dim, np.asarray(labels))

    def array(
        self,
        path: str,
        sizes: Mapping[str, int],
        dtype: np.dtype[Any],
        attrs: Mapping[str, Any],
        chunks: Sequence[int] | None = None,
    ) -> None:
        """One chunk, unless `chunks` are given. What is not written is NaN, or else 0."""
        codecs = [_bytes(dtype), _codec("blosc", typesize=dtype.itemsize, **BLOSC)]
        fill = "NaN" if dtype.kind == "f" else False if dtype.kind == "b" else 0
        self._array(path, sizes, chunks or [*sizes.values()], dtype.name, fill, codecs, attrs)

    def filled(
        self, path: str, dims: Sequence[str], values: NDArray[Any], attrs: Mapping[str, Any]
    ) -> None:
        self.array(path, dict(zip(dims, values.shape, strict=True)), values.dtype, attrs)
        self._chunks |= encoded(path, values, [0] * values.ndim, values.shape, values.shape)

    def files(self) -> tuple[dict[str, Any], dict[str, bytes]]:
        """The root, with a copy of all the metadata; and every other file, by its name."""

        def holding(group: dict[str, Any], members: dict[str, Any]) -> dict[str, Any]:
            inline = {"kind": "inline", "must_understand": False, "metadata": members}
            return group | {"consolidated_metadata": inline}

        paths = sorted(filter(None, self._nodes), key=lambda path: (path.count("/"), path))
        members = {path: self._nodes[path] for path in paths}
        files = {f"{path}/zarr.json": json.dumps(node).encode() for path, node in members.items()}
        groups = {p: holding(n, {}) for p, n in members.items() if n["node_type"] == "group"}
        return holding(self._nodes[""], members | groups), files | self._chunks

    def _labels(self, path: str, dim: str, values: NDArray[Any]) -> None:
        if values.dtype.kind == "U":  # which has no stable form in zarr
            kind, fill, codec = "string", "", _codec("vlen-utf8")
        else:
            kind, fill, codec = values.dtype.name, values.dtype.type(0).item(), _bytes(values.dtype)
        codecs = [codec, _codec("zstd", level=0, checksum=False)]
        self._array(path, {dim: len(values)}, [max(len(values), 1)], kind, fill, codecs, {})
        if len(values):
            self._chunks[f"{path}/c/0"] = encoded_labels(values)

    def _array(
        self,
        path: str,
        sizes: Mapping[str, int],
        chunks: Sequence[int],
        kind: str,
        fill: object,
        codecs: list[dict[str, Any]],
        attrs: Mapping[str, Any],
    ) -> None:
        self._nodes[path] = {
            "shape": [*sizes.values()],
            "data_type": kind,
            "chunk_grid": _codec("regular", chunk_shape=[*chunks]),
            "chunk_key_encoding": _codec("default", separator="/"),
            "fill_value": fill,
            "codecs": codecs,
            "attributes": dict(attrs),
            "dimension_names": [*sizes],
            **_FORMAT,
            "node_type": "array",
            "storage_transformers": [],
        }


def _codec(name: str, **configuration: object) -> dict[str, Any]:
    return {"name": name, "configuration": configuration}


def _bytes(dtype: np.dtype[Any]) -> dict[str, Any]:
    return _codec("bytes", endian="little") if dtype.itemsize > 1 else {"name": "bytes"}
