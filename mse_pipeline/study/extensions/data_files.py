"""The data files that outside code names, in its source or in its parameters."""

import functools
import hashlib
import os
import re
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from mse_pipeline.errors import RunError

DATA = re.compile(
    r"[^\n\0]{0,250}\.(csv|tsv|txt|dat|json|toml|ya?ml|ini|np[yz]|nc|h5|hdf5|parquet|feather|"
    r"xlsx?|mat|pkl|pickle|rds|rdata|db|sqlite|gz|zarr)/?",
    re.IGNORECASE,
)
_Stamp = tuple[tuple[Path, int, int, int], ...]


class DataFiles:
    """Files and their hashes. A relative path is from the current folder of whoever reads it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._digests: dict[Path, str] = {}
        self._stamps: dict[Path, _Stamp] = {}
        self._tried: set[tuple[frozenset[str], Path]] = set()

    def add(self, values: Iterable[object], folder: Path | None = None) -> None:
        """Hash the files that these values name, from `folder`, its own or the current one."""
        folder = folder or self.folder
        texts = frozenset(_texts(values))
        if (texts, folder) in self._tried:
            return
        self._tried.add((texts, folder))
        for path in (*named_files(texts, folder), *named_files(texts, Path())):
            if path not in self._stamps:
                self._stamps[path] = _stamp(path)
                self._digests[path] = data_digest(path)

    def drop_written(self) -> None:
        """Leave out what the code has written to since it was added, such as a log."""
        for path in list(self._digests):
            if _stamp(path) != self._stamps[path]:
                del self._digests[path]

    def hashes(self, folder: Path) -> dict[str, str]:
        """The hash of each file, by its path from `folder` if it is in there."""
        return {name_from(folder, path): digest for path, digest in self._digests.items()}

    def check(self) -> None:
        """Refuse a file that differs. A worker needs only those that the code opens there."""
        for path, digest in self._digests.items():
            if path.exists() and data_digest(path) != digest:
                raise RunError(
                    f"{path} is not as it was when the study was read: it has changed since, or a "
                    "worker has another copy. Give every worker the same file, and read the study "
                    "again"
                )

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self.check()


def name_from(folder: Path, path: Path) -> str:
    """A file's path from `folder`, or its whole path if it is elsewhere."""
    folder = folder.resolve()
    path = Path(os.path.normpath(path.absolute()))
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()


def named_files(values: Iterable[object], folder: Path) -> Iterator[Path]:
    """The data that values name in `folder`, or in a folder within it that another value names."""
    texts = sorted(set(_texts(values)))
    names = [text for text in texts if DATA.fullmatch(text)]
    if not names:
        return
    # Any text may be tried as a path, and these functions of os.path never raise.
    inner = [folder / text for text in texts if text.strip("./\\")]
    for base in (folder, *filter(os.path.isdir, inner)):
        yield from filter(os.path.exists, (base / name for name in names))


def _texts(values: Iterable[object]) -> Iterator[str]:
    for value in values:
        if isinstance(value, str | Path):
            yield str(value)
        elif isinstance(value, dict):
            yield from _texts(value.values())
        elif isinstance(value, list | tuple):
            yield from _texts(value)


def data_digest(path: Path) -> str:
    """The hash of a file, or of a folder such as a zarr store. Unchanged data is read once."""
    stamp = _stamp(path)
    # Two writes within one tick of a disk's clock leave the same times.
    settled = all(time.time_ns() - changed > 2e9 for *_, changed in stamp)
    return _digest(path, stamp) if settled else _digest.__wrapped__(path, stamp)


def _stamp(path: Path) -> _Stamp:
    files = sorted(path.rglob("*"), key=Path.as_posix) if path.is_dir() else [path]
    stats = {file: file.stat() for file in files if file.is_file() and os.access(file, os.R_OK)}
    return tuple(
        (file, stat.st_ino, stat.st_size, max(stat.st_mtime_ns, stat.st_ctime_ns))
        for file, stat in stats.items()
    )


@functools.lru_cache(1024)
def _digest(path: Path, stamp: _Stamp) -> str:
    digests = {}
    for file, *_ in stamp:
        with file.open("rb") as opened:
            name = file.relative_to(path).as_posix()
            digests[name] = hashlib.file_digest(opened, "sha256").hexdigest()
    return digests.get(".") or hashlib.sha256(repr(digests).encode()).hexdigest()
