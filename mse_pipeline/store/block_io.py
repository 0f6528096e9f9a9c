"""A block's part of the store. Its marker is written last, and holds a checksum of each file."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypedDict

import google_crc32c
import numpy as np
import zarr
from numpy.typing import NDArray

from mse_pipeline.blocks import Block
from mse_pipeline.store.claim import Claim
from mse_pipeline.store.location import Location, parsed

STATISTICS_MARKER = "blocks/statistics.json"
SKELETON_MARKER = "blocks/skeleton.json"


class Marker(TypedDict):
    checksums: dict[str, int]
    failures: dict[str, str]


def marker_path(block: Block) -> str:
    return f"blocks/{block.key}.json"


def write_marked(
    claim: Claim, marker: str, files: Mapping[str, bytes], failures: Mapping[str, str] = {}
) -> None:
    claim.check()
    claim.location.remove(marker)
    claim.location.write(files)
    checksums = {name: google_crc32c.value(data) for name, data in sorted(files.items())}
    claim.check()
    claim.location.write_json(marker, Marker(checksums=checksums, failures=dict(failures)))


def as_marker(data: bytes | None) -> Marker | None:
    marker = parsed(data)
    whole = isinstance(marker, dict) and marker.keys() >= {"checksums", "failures"}
    return marker if whole else None


def is_intact(location: Location, marker: str, groups: tuple[str, ...] = ("",)) -> bool:
    """Whether a marker exists, and its files in these groups are as they were written."""
    if (found := as_marker(location.read(marker))) is None:
        return False
    sums = {name: each for name, each in found["checksums"].items() if name.startswith(groups)}
    files = location.read_many(list(sums))
    return [data and google_crc32c.value(data) for data in files] == [*sums.values()]


def by_procedure(array: zarr.Array[Any]) -> Callable[[int], NDArray[Any]]:
    """A reader of one procedure's values. It holds a chunk of procedures, if that is not large."""
    width = array.chunks[1] if array.nbytes / array.shape[1] * array.chunks[1] < 1e8 else 1

    @functools.lru_cache(1)
    def chunk(first: int) -> NDArray[Any]:
        return np.asarray(array[:, first : first + width])

    return lambda procedure: chunk(procedure - procedure % width)[:, procedure % width]
