"""A block's part of the store. Its marker is written last, and holds a checksum of each array."""

import functools
import zlib
from collections.abc import Callable, Mapping
from typing import Any, TypedDict

import numpy as np
import zarr
from numpy.typing import NDArray

from mse_pipeline.blocks import Block
from mse_pipeline.store.claim import Claim
from mse_pipeline.store.faults import persistently
from mse_pipeline.store.location import Location, parsed

STATISTICS_MARKER = "blocks/statistics.json"


class Marker(TypedDict):
    checksums: dict[str, int]
    failures: dict[str, str]


def marker_path(block: Block) -> str:
    return f"blocks/{block.key}.json"


def checksum(values: NDArray[Any]) -> int:
    return zlib.crc32(np.ascontiguousarray(values).data)


def region(array: zarr.Array[Any], block: Block) -> tuple[int | slice, ...]:
    """The block's part of an array. Two writers that shared a chunk would lose values silently."""
    dims = getattr(array.metadata, "dimension_names", ())
    every = {"procedure": block.procedures, "draw": block.draws}
    spans = (range(block.scenario, block.scenario + 1), *(every[d] for d in every if d in dims))
    for span, chunk, size in zip(spans, array.chunks, array.shape, strict=False):
        if span.start % chunk or (span.stop % chunk and span.stop != size):
            raise AssertionError(f"block {block.key} does not own whole chunks of {array.path}")
    return (block.scenario, *(slice(span.start, span.stop) for span in spans[1:]))


def write_block(
    claim: Claim, block: Block, arrays: Mapping[str, NDArray[Any]], failures: dict[str, str]
) -> None:
    location = claim.location

    def write(path: str) -> None:
        array = location.array(path, writable=True).with_config({"write_empty_chunks": True})
        array[region(array, block)] = arrays[path]

    claim.check()
    location.remove(marker_path(block))
    for path in arrays:
        persistently(location, functools.partial(write, path))
    checksums = {path: checksum(values) for path, values in arrays.items()}
    claim.check()
    location.write_json(marker_path(block), Marker(checksums=checksums, failures=failures))


def as_marker(data: bytes | None) -> Marker | None:
    marker = parsed(data)
    whole = isinstance(marker, dict) and marker.keys() >= {"checksums", "failures"}
    return marker if whole else None


def read_marker(location: Location, path: str) -> Marker | None:
    return as_marker(location.read(path))


def is_intact(location: Location, block: Block | None) -> bool:
    """Whether a block's data (or, for None, the statistics) are as they were written."""
    marker = read_marker(location, marker_path(block) if block else STATISTICS_MARKER)
    if marker is None:
        return False
    for path, expected in marker["checksums"].items():
        try:
            array = location.array(path)
            values = np.asarray(array[region(array, block) if block else ...])
        except (FileNotFoundError, ValueError, RuntimeError, TypeError):  # as the codecs refuse
            return False
        if checksum(values) != expected:
            return False
    return True


def by_procedure(array: zarr.Array[Any]) -> Callable[[int], NDArray[Any]]:
    """A reader of one procedure's values. It holds a chunk of procedures, if that is not large."""
    width = array.chunks[1] if array.nbytes / array.shape[1] * array.chunks[1] < 1e8 else 1

    @functools.lru_cache(1)
    def chunk(first: int) -> NDArray[Any]:
        return np.asarray(array[:, first : first + width])

    return lambda procedure: chunk(procedure - procedure % width)[:, procedure % width]
