"""Advice, tunings and fits on disk: what each says of its origin, and how one replaces another."""

import filecmp
import hashlib
import shutil
import tomllib
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import tomli_w

from mse_pipeline.errors import InputError, RunError
from mse_pipeline.inputs import patiently
from mse_pipeline.store import identity
from mse_pipeline.store.location import CREATOR
from mse_pipeline.study import Plan, rule_hashes

FORMAT_VERSION = 1
"""A record that states none has this format too."""
DRAFT = ".mse-draft"
UNPLACED = "unplaced"
_FOOTER = f'\n# creator = "{CREATOR}"\n'


class UnplacedError(RunError):
    """A record is whole, but beside its place, since a file there cannot be replaced."""


def provenance(**about: Any) -> dict[str, Any]:
    """What every record says of its origin, and then `about`."""
    return {
        "creator": CREATOR,
        "format_version": FORMAT_VERSION,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "version": identity.package_versions()["mse-pipeline"],
        "code_hash": identity.code_hash(),
        **about,
    }


def of_study(plan: Plan) -> dict[str, Any]:
    """What a record says of the study that it came from."""
    return {
        "study": str(plan.path.absolute()),
        "study_sha256": checksum(plan.text.encode()),
        **plan.study.model_dump(include={"seed", "draws", "years"}),
        "inputs": dict(plan.input_hashes),
        "rule_code": rule_hashes(plan),
    }


def checksum(data: bytes) -> str:
    """The SHA-256 of a file's content."""
    return hashlib.sha256(data).hexdigest()


def with_footer(text: str, about: Mapping[str, Any]) -> str:
    """The provenance follows as TOML in comments, so that it cannot be parted from the text."""
    lines = tomli_w.dumps(about).split("\n")[:-1]
    return f"{text}\n" + "".join(f"# {line}".rstrip() + "\n" for line in lines)


def split_footer(data: bytes, place: object) -> tuple[str, dict[str, Any]]:
    """A record's text, and its provenance if it has any."""
    whole = data.decode(errors="replace").replace("\r\n", "\n")
    text, mark, rest = whole.rpartition(_FOOTER)
    if not mark:
        return whole, {}
    try:
        about = tomllib.loads("\n".join(line[2:] for line in (mark + rest).split("\n")))
    except tomllib.TOMLDecodeError:
        return text, {}
    require_format(about, place)
    return text, about


def require_format(about: Mapping[str, Any], place: object) -> None:
    """Refuse a record of a format that this version cannot read."""
    version = about.get("format_version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(
            f"{place}: has format {version}, and this version of mse-pipeline reads format "
            f"{FORMAT_VERSION}. Upgrade mse-pipeline"
        )


def publish(folder: Path, key: str, write: Callable[[Path], object], old: list[str]) -> None:
    """Replace the files `old` with those that `write` makes in a folder: all of them, or none.

    The file `key` vouches for the others, so it goes first and comes last. The caller holds a claim
    on the folder, which may also hold files of the user's.
    """
    restore(folder, key)
    new = folder / DRAFT / "new"
    kept = folder / DRAFT / "kept"

    def draft() -> None:
        shutil.rmtree(folder / DRAFT, ignore_errors=True)
        new.mkdir(parents=True)
        write(new)

    try:
        patiently(draft)
        try:
            kept.mkdir()
            for name in {key, *old, *_names(new)}:
                if (folder / name).is_file():
                    _copy(folder / name, kept / name, folder)
            patiently(partial(kept.rename, kept.with_name("old")))
            _remove(folder / key)
            _put(new, folder, key, old)
        except OSError as error:
            restore(folder, key, keep_draft=True)
            discard(folder / UNPLACED, key)
            patiently(partial(new.rename, folder / UNPLACED))
            raise UnplacedError(
                f"{error.filename2 or error.filename or folder}: cannot be replaced: "
                f"{error.strerror}. Is it open in another program? The folder is as it was, and "
                f"the new files are in {folder / UNPLACED}"
            ) from None
    finally:
        restore(folder, key)
    discard(folder / UNPLACED, key)


def restore(folder: Path, key: str, keep_draft: bool = False) -> None:
    """Undo a replacement that was cut short, even by a kill."""
    new = folder / DRAFT / "new"
    old = folder / DRAFT / "old"
    if old.is_dir() and not (folder / key).exists():
        _put(old, folder, key, _names(new))
    shutil.rmtree(old if keep_draft else folder / DRAFT, ignore_errors=True)


def discard(folder: Path, key: str) -> None:
    """Remove a record that was set aside, but not a user's folder of the same name."""
    if (folder / key).is_file():
        shutil.rmtree(folder, ignore_errors=True)


def _put(source: Path, folder: Path, key: str, gone: list[str]) -> None:
    names = _names(source)
    for name in set(gone) - set(names):
        _remove(folder / name)
    for name in sorted(names, key=lambda name: (name == key, name)):
        file = folder / name
        if not (file.is_file() and patiently(partial(filecmp.cmp, source / name, file, False))):
            _copy(source / name, file, folder)


def _copy(source: Path, target: Path, folder: Path) -> None:
    def copy() -> None:
        target.parent.mkdir(parents=True, exist_ok=True)
        Path(shutil.copyfile(source, folder / DRAFT / "file")).replace(target)

    patiently(copy)


def _remove(file: Path) -> None:
    patiently(partial(file.unlink, missing_ok=True))


def _names(folder: Path) -> list[str]:
    return [file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file()]
