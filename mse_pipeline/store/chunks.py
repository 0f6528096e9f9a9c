"""Arrays as zarr's chunk files.

A block owns whole chunks, so it can compress them itself. That is over twice as fast as assigning
to a zarr array, and reads no metadata from the store.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numcodecs
import numpy as np
from numpy.typing import NDArray

_BLOCK = 2**18
"""Blosc's own blocks are smaller. They are no quicker, and make a store a tenth larger."""
BLOSC = {"cname": "lz4", "clevel": 1, "shuffle": "shuffle", "blocksize": _BLOCK}
_COMPRESSOR = numcodecs.Blosc("lz4", 1, numcodecs.Blosc.SHUFFLE, _BLOCK)


def places(
    path: str,
    lengths: Sequence[int],
    corner: Sequence[int],
    shape: Sequence[int],
    chunks: Sequence[int],
) -> dict[str, tuple[slice, ...]]:
    """The files of a piece of an array of this shape and these chunks, and their parts of it."""
    spans = []
    for start, length, size, chunk in zip(corner, lengths, shape, chunks, strict=True):
        if start % chunk or (length % chunk and start + length != size):
            # Two writers that shared a chunk would lose values silently.
            raise AssertionError(f"a block does not own whole chunks of {path}")
        spans.append(
            [
                (at // chunk, slice(at - start, at - start + chunk))
                for at in range(start, start + length, chunk)
            ]
        )
    return {
        "/".join([path, "c", *(str(k) for k, _ in place)]): tuple(span for _, span in place)
        for place in itertools.product(*spans)
    }


def encoded(
    path: str,
    values: NDArray[Any],
    corner: Sequence[int],
    shape: Sequence[int],
    chunks: Sequence[int],
) -> dict[str, bytes]:
    """The files that put `values` at `corner`."""
    files = {}
    for name, spans in places(path, values.shape, corner, shape, chunks).items():
        part = values[spans]
        if part.shape != tuple(chunks):  # chunks at the array's edge are stored at full size
            part = np.pad(part, [(0, c - n) for c, n in zip(chunks, part.shape, strict=True)])
        data = np.ascontiguousarray(part, part.dtype.newbyteorder("<"))
        files[name] = _COMPRESSOR.encode(data)
    return files


def encoded_labels(values: NDArray[Any]) -> bytes:
    if values.dtype.kind == "U":
        plain = numcodecs.VLenUTF8().encode(values.astype(object))
    else:
        plain = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    return bytes(numcodecs.Zstd().encode(plain))


def decoded(data: bytes, dtype: np.dtype[Any], codec: str = "blosc") -> NDArray[Any]:
    """One chunk's values, flat."""
    plain = numcodecs.get_codec({"id": codec}).decode(data)
    if dtype.kind == "T":
        return np.asarray(numcodecs.VLenUTF8().decode(plain), dtype)
    return np.frombuffer(plain, dtype.newbyteorder("<"))
