"""A hash of this package's source files, which names the folder of its compiled kernels."""

import functools
import hashlib
from pathlib import Path

PACKAGE = Path(__file__).parent


def _stamps(files: list[Path]) -> list[int] | None:
    try:
        return [file.stat().st_mtime_ns for file in files]
    except OSError:
        return None


_FILES = sorted(PACKAGE.rglob("*.py"))
_STAMPS_AT_IMPORT = _stamps(_FILES)


@functools.cache
def _digest() -> str:
    digests = (hashlib.sha256(file.read_bytes()).digest() for file in _FILES)
    return hashlib.sha256(b"".join(digests)).hexdigest()


def digest_for(file: Path) -> str | None:
    """The hash of all that a kernel in `file` can reach, or None if there is no telling.

    That is so for a file of another package. It is also so once a file here has been edited since
    the package was imported, as the modules in memory may then be of either version.
    """
    if file not in _FILES or _STAMPS_AT_IMPORT is None or _stamps(_FILES) != _STAMPS_AT_IMPORT:
        return None
    return _digest()
