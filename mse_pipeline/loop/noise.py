"""Random numbers that depend only on the seed, the stream's name, the draw and the year.

Draws are grouped in pages of a fixed size. Each page of each stream has its own generator, which
is read year by year, so neither the size of a block nor the length of a run can change a value.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from operating_models.declaration import Array

PAGE = 1024


def sample(
    seed: int, stream: str, draws: range, fill: Callable[[np.random.Generator, int], Array]
) -> Array:
    """The values of `draws`. `fill` makes a page, with that many draws on its last axis."""
    pieces = []
    for page in range(draws.start // PAGE, (draws.stop - 1) // PAGE + 1):
        key = hashlib.sha256(f"{seed}/{page}/{stream}".encode()).digest()
        values = fill(np.random.Generator(np.random.SFC64(np.frombuffer(key, "<u4"))), PAGE)
        pieces.append(values[..., max(draws.start - page * PAGE, 0) : draws.stop - page * PAGE])
    return np.concatenate(pieces, axis=-1)


@dataclass(frozen=True)
class Streams:
    """A block's noise: one row for the starting state, and one for each year."""

    seed: int
    draws: range
    years: int
    held: dict[str, Array] | None = field(default=None, compare=False)
    """Where to keep each stream, for the other scenarios that will ask for it."""

    def normal(self, stream: str) -> Array:
        """The stream's standard normals, by year and draw."""
        return self._sample(f"normal/{stream}", np.random.Generator.standard_normal)

    def uniform(self, stream: str) -> Array:
        """The stream's uniforms from 0 to 1, by year and draw."""
        return self._sample(f"uniform/{stream}", np.random.Generator.random)

    def _sample(self, stream: str, method: Callable[..., Array]) -> Array:
        if self.held is not None and stream in self.held:
            return self.held[stream].copy()
        values = sample(self.seed, stream, self.draws, lambda g, n: method(g, (self.years + 1, n)))
        if self.held is not None:
            self.held[stream] = values.copy()
        return values
