"""A store, with each file checked against its marker as it is read.

Zarr alone reads a lost chunk as its array's fill value, which for years and weights is zero.
"""

import itertools
import json
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mse_pipeline.errors import RunError
from mse_pipeline.store import schema
from mse_pipeline.store.block_io import STATISTICS_MARKER, Marker, Markers, checksum, marker_path
from mse_pipeline.store.blocks import Layout
from mse_pipeline.store.chunks import decoded
from mse_pipeline.store.location import Location

if TYPE_CHECKING:
    import xarray as xr

_MOST_MARKERS_HELD = 256


def _covering(span: range, size: int) -> range:
    return range(span.start // size, -(-span.stop // size))


def _from(origin: int, span: range) -> slice:
    return slice(span.start - origin, span.stop - origin)


class VerifiedStore:
    """Read-only. With `incomplete`, a block that has no marker is a gap, and not an error."""

    def __init__(self, location: Location, incomplete: bool = False) -> None:
        self.location, self.incomplete, attrs = location, incomplete, location.attributes()
        self._layout, self._markers = Layout.of(attrs), Markers.of(location, attrs)
        self._created = attrs["created"]  # so that Dask tells it from a store that it replaced
        root = location.root()
        if (skeleton := self._markers.of_skeleton(root)) is None:
            raise self._damaged("the record of its labels and metadata")
        self._skeleton = skeleton["checksums"]
        self._nodes = nodes = root["consolidated_metadata"]["metadata"]
        self.paths = set(nodes)
        self._statistics = {
            f"{group}/{name}{end}"
            for group in ("statistics", "weighted_statistics")
            for name in json.loads(attrs["statistics"])
            for end in ("", "_se")
        }
        self._chunks = {
            path: dict(zip(dims, self._chunk_shape(path), strict=True))
            for path, node in nodes.items()
            if (dims := node.get("dimension_names") or [])[2:] and dims[0] == "scenario"
        }
        """Of each array that blocks write, the size of a chunk along each dimension."""
        self._held: dict[str, Marker] = {}

    def dataset(self, group: str | None = None, *, dask: bool = False) -> "xr.Dataset":
        """Lazy: only labels are read at once."""
        import xarray as xr

        from mse_pipeline.store.for_zarr import ForZarr

        chunks: Any = {} if dask else None
        found: xr.Dataset = xr.open_zarr(
            ForZarr(self), group=group, chunks=chunks, consolidated=True, zarr_format=3
        )
        # With NumPy's own strings, xarray can neither join datasets nor find `idxmax`.
        return found.assign_coords(
            {n: c.variable.astype(object) for n, c in found.coords.items() if c.dtype.kind == "T"}
        )

    def attrs(self, path: str) -> dict[str, Any]:
        return dict(self._nodes[path]["attributes"])

    def dims(self, path: str) -> list[str]:
        return list(self._nodes[path]["dimension_names"])

    def shape(self, path: str) -> tuple[int, ...]:
        return tuple(self._nodes[path]["shape"])

    def values(self, path: str, *spans: range | None) -> NDArray[Any]:
        """One of our arrays, or these spans of its first dimensions. Zarr is far slower."""
        node, sizes = self._nodes[path], self._chunk_shape(path)
        whole = map(range, self.shape(path))
        ranges = [span or every for every, span in itertools.zip_longest(whole, spans)]
        dtype = np.dtypes.StringDType() if node["data_type"] == "string" else node["data_type"]
        found = np.empty([len(each) for each in ranges], dtype)
        cuts = [
            [(k, range(max(k * n, r.start), min(k * n + n, r.stop))) for k in _covering(r, n)]
            for r, n in zip(ranges, sizes, strict=True)
        ]
        for place in itertools.product(*cuts):
            target = tuple(_from(r.start, part) for (_, part), r in zip(place, ranges, strict=True))
            if data := self.read("/".join([path, "c", *(str(k) for k, _ in place)])):
                chunk = decoded(data, found.dtype, node["codecs"][-1]["name"]).reshape(sizes)
                within = (_from(k * n, part) for (k, part), n in zip(place, sizes, strict=True))
                found[target] = chunk[tuple(within)]
            else:
                found[target] = np.array(node["fill_value"]).astype(dtype)
        return found

    def by_procedure(self, path: str) -> Callable[[int], NDArray[Any]]:
        """A reader of one procedure's values. It holds a chunk of them, if that is not large."""
        shape, width = self.shape(path), self._chunk_shape(path)[1]
        width = width if math.prod(shape) / shape[1] * width < 1e7 else 1
        held: dict[int, NDArray[Any]] = {}

        def read(procedure: int) -> NDArray[Any]:
            if (first := procedure - procedure % width) not in held:
                held.clear()  # first, so that two are never held at once
                held[first] = self.values(path, None, range(first, min(first + width, shape[1])))
            return held[first][:, procedure % width]

        return read

    def _chunk_shape(self, path: str) -> list[int]:
        return list(self._nodes[path]["chunk_grid"]["configuration"]["chunk_shape"])

    def read(self, key: str) -> bytes | None:
        path = key.rpartition("/c/")[0]
        if key in self._skeleton:
            expected = self._skeleton[key]
        elif f"{path}/zarr.json" not in self._skeleton:
            return self.location.read(key)  # the root, or an array that a user has added
        elif (name := self._marker_of(path, key)) is None:
            return None  # zarr does not write labels that equal their fill value
        elif (marker := self._marker(name)) is not None:
            expected = marker["checksums"].get(key, -1)
        elif self.incomplete:
            return None
        else:
            raise RunError(f"{self.location}: has changed since it was opened. Open it again")
        if checksum(data := self.location.read(key)) != expected:
            raise self._damaged("its history" if key.startswith(f"{schema.HISTORY}/") else key)
        return data

    def _marker_of(self, path: str, key: str) -> str | None:
        if path in self._statistics:
            return STATISTICS_MARKER
        if (sizes := self._chunks.get(path)) is None:
            return None
        indices = map(int, key.rpartition("/c/")[2].split("/"))
        at = {dim: index * size for (dim, size), index in zip(sizes.items(), indices, strict=True)}
        place = at["scenario"], at.get("procedure", 0), at.get("draw", 0)
        return marker_path(self._layout.block_at(*place))

    def _marker(self, name: str) -> Marker | None:
        if (marker := self._held.get(name)) is None and (marker := self._markers.read(name)):
            if len(self._held) >= _MOST_MARKERS_HELD:
                self._held.clear()
            self._held[name] = marker
        return marker

    def _damaged(self, what: str) -> RunError:
        return RunError(f"{self.location}: {what} is damaged. `mse run` mends it")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_held": {}, "_nodes": {}}  # xarray's chunks need neither

    def __eq__(self, other: object) -> bool:
        return isinstance(other, VerifiedStore) and self.__getstate__() == other.__getstate__()
