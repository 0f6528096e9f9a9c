"""Replacing a folder with its successor, so that one of the two is whole at every moment.

The successor is built beside it. Once that is whole, the old folder is renamed, the successor takes
its name, and the old one is deleted last.
"""

import contextlib
import os
import zlib
from functools import partial
from pathlib import Path

from mse_pipeline.inputs import patiently
from mse_pipeline.store.removal import remove_from_disk


def successor(folder: Path) -> Path:
    """Where the folder that will replace this one is built."""
    return _beside(folder, "new")


def can_swap(folder: Path) -> bool:
    """Whether the folder can be renamed, and another built beside it."""
    return not os.path.ismount(folder) and os.access(folder.parent, os.W_OK)


def swap(folder: Path) -> None:
    """Put the successor, which must be whole, in the folder's place. `complete` must follow."""
    old = _beside(folder, "old")
    remove_from_disk(old)
    patiently(partial(folder.rename, old))
    with contextlib.suppress(FileNotFoundError):  # a reader has just done it
        patiently(partial(successor(folder).rename, folder))


def complete(folder: Path) -> Path:
    """Finish a swap, if one has begun. Returns where the whole folder now is."""
    old = _beside(folder, "old")
    new = successor(folder)
    if not os.path.isdir(old):  # noqa: PTH112  (pathlib would raise for a name that is too long)
        return folder
    if not folder.exists():
        with contextlib.suppress(OSError):
            new.rename(folder)
    if new.exists():  # it can still be read by someone who may not rename it
        return folder if folder.exists() else new
    if os.access(folder.parent, os.W_OK):
        with contextlib.suppress(OSError):  # the next command tries again
            remove_from_disk(old)
    return folder


def _beside(folder: Path, ending: str) -> Path:
    """A hidden name that is never too long, and is no other folder's."""
    code = zlib.crc32(os.fsencode(folder.name))
    return folder.parent / f".{folder.name[:40]}.{code:08x}.{ending}"
