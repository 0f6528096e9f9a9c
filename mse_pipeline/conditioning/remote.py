"""A fit in an object store is worked on in a copy on disk, and then sent back."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

from mse_pipeline.conditioning.stored import NOT_CONVERGED, RECORD, parse_record
from mse_pipeline.store import Location


@contextlib.contextmanager
def on_disk(home: Path | Location) -> Iterator[Path]:
    """The folder itself, or else a copy of the files that its records name."""
    if isinstance(home, Path):
        yield home
        return
    with tempfile.TemporaryDirectory() as scratch:
        folder, names = Path(scratch).resolve(), []
        for prefix in ("", f"{NOT_CONVERGED}/"):
            record = parse_record(home.read(prefix + RECORD), home / RECORD)
            names += [prefix + name for name in (RECORD, *(record.files if record else ()))]
        names = [name for name in names if (folder / name).resolve().is_relative_to(folder)]
        read = zip(names, home.read_many(names), strict=True)
        before = {name: data for name, data in read if data is not None}
        Location.of(folder).write(before)
        yield folder
        files = (each for each in folder.rglob("*") if each.is_file())
        after = {each.relative_to(folder).as_posix(): each.read_bytes() for each in files}
    changed = {name: data for name, data in after.items() if data != before.get(name)}
    # A record vouches for the other files, so it comes last.
    records = {name: changed.pop(name) for name in list(changed) if name.endswith(RECORD)}
    for part in filter(None, (changed, records)):
        home.write(part)
    for name in before.keys() - after.keys():
        home.remove(name)
