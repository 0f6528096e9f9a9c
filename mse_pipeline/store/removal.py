"""Removing a file or a folder by its literal name.

fsspec's `rm` takes a path as a pattern, so that `run[1]` means `run1`. It also says nothing of
keys that an object store failed to delete.
"""

import contextlib
import shutil
import stat
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from mse_pipeline.inputs import patiently


def remove_from_disk(path: Path) -> None:
    """Remove a file, or a folder with all that it holds. No link is followed."""
    # Many disks take milliseconds to free each of a store's thousands of folders.
    with contextlib.suppress(OSError), ThreadPoolExecutor(32) as threads:
        for pattern in ("*/*/*/", "*/*/", "*/"):
            folders = [folder for folder in path.glob(pattern) if folder.resolve() == folder]
            list(threads.map(partial(shutil.rmtree, ignore_errors=True), folders))
    _remove_what_is_left(path)


def _remove_what_is_left(path: Path) -> None:
    """Remove file by file, so that each has time for an error to pass."""
    with contextlib.suppress(FileNotFoundError):
        about = patiently(path.lstat)
        if not stat.S_ISDIR(about.st_mode):
            patiently(path.unlink)
            return
        if not getattr(about, "st_reparse_tag", 0):  # Windows' junctions look like folders
            for entry in patiently(lambda: list(path.iterdir())):
                _remove_what_is_left(entry)
        patiently(path.rmdir)


def remove_from(fs: Any, path: str) -> None:
    """Remove every key at or below a path of an fsspec file system."""

    def remove(file: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            fs.rm_file(file)

    with ThreadPoolExecutor(16 if fs.async_impl else 1) as threads:
        list(threads.map(remove, fs.find(path)))
    left = fs.find(path)
    if left:
        raise OSError(f"{left[0]} is still there after it was deleted")
    # An object store's folders go with their last key, but other file systems keep theirs.
    for folder in sorted(fs.find(path, withdirs=True), reverse=True):
        with contextlib.suppress(OSError):
            fs.rmdir(folder)
