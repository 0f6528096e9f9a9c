"""Places for the labels of a scatter chart, in many views of the same points at once.

Each label takes the nearest free spot on rings around its point. All lengths are in pixels.
"""

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Pixels = NDArray[np.float32]

_ANGLES = np.pi / 8 * np.array([0, 8, 12, 4, 14, 2, 10, 6, 15, 1, 9, 7, 13, 3, 11, 5])
"""The directions on a ring, with the best first."""
_RING = 9
DROP = 7
"""From a spot straight above or below a point to the middle of the label there."""
_NARROW_LETTERS = set(" .,:;()[]-/fijlrtI")


def place(
    points: Pixels,
    lines: Pixels,
    texts: Sequence[str],
    *,
    size: tuple[int, int],
    font: int,
    clear: int,
    rings: int,
) -> Pixels:
    """The step from each point to its label, which is 0 both ways if the label found no room.

    `points` and the result are by axis, label and view. `lines` are by axis, line and view: where
    each crosses that axis. NaN stands for no point or line. `clear` is kept free around a point.
    """
    _, count, views = points.shape
    # What a label must not touch: boxes with a centre and a half size, by axis, box and view.
    across, up = lines
    uprights = np.stack([across, np.zeros_like(across)])
    levels = np.stack([np.zeros_like(up), up])
    centres = np.concatenate([points, uprights, levels, np.full_like(points, np.nan)], axis=1)
    labels = [(_width(text) * font / 2 + 1, font / 2 + 1) for text in texts]
    obstacles = [(clear, clear)] * count + [(1, np.inf)] * len(across) + [(np.inf, 1)] * len(up)
    halves = np.array(obstacles + labels, np.float32).T[..., None]
    middle = np.array(size, np.float32)[:, None, None] / 2

    steps = np.zeros_like(points)
    for label in range(len(texts)):
        box = len(obstacles) + label
        half = halves[:, [box]]
        beyond = np.array([half.item(0), DROP], np.float32)[:, None, None]
        waiting = np.arange(views)[~np.isnan(points[:, label]).any(axis=0)]
        for ring in range(rings):
            if not waiting.size:
                break
            ends, sides = _spots(2 * clear + _RING * ring)
            # The label's centre at each spot, by axis, spot and view.
            spots = points[:, [label]].take(waiting, axis=-1) + ends + sides * beyond
            apart = abs(spots[:, None] - centres[:, :box, None].take(waiting, axis=-1))
            touching = apart < (halves[:, :box] + half)[..., None]
            free = ~(touching[0] & touching[1]).any(axis=0)
            free &= (abs(spots - middle) <= middle - half).all(axis=0)
            placed = free.any(axis=0)
            chosen = free.argmax(axis=0)[placed]
            steps[:, label, waiting[placed]] = ends[:, chosen, 0]
            centres[:, box, waiting[placed]] = spots[:, chosen, np.flatnonzero(placed)]
            waiting = waiting[~placed]
    return steps


@functools.cache
def _spots(reach: int) -> tuple[Pixels, Pixels]:
    """The steps to a ring's spots, and the side of each on which the label's centre lies.

    The chart's `_trade_off` draws a label on the same side.
    """
    ends = np.round(reach * np.array([np.cos(_ANGLES), np.sin(_ANGLES)]))
    sides = np.array([np.sign(ends[0]), np.clip(1.5 * ends[1] / np.hypot(*ends), -1, 1)])
    return ends[..., None].astype(np.float32), sides[..., None].astype(np.float32)


def _width(text: str) -> float:
    """A generous guess at the width of some text, as a multiple of the size of its font."""
    narrow = sum(letter in _NARROW_LETTERS for letter in text)
    wide = sum(letter in "mw%" or (letter.isupper() and letter != "I") for letter in text)
    return 0.35 * narrow + 0.8 * wide + 0.58 * (len(text) - narrow - wide)
