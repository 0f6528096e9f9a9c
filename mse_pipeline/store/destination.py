"""Places where a run would fail only after its work, or would spoil another's report."""

import os
import unicodedata
from pathlib import Path

from mse_pipeline.errors import InputError
from mse_pipeline.inputs import is_url, refuse_credentials_in_address
from mse_pipeline.store.location import ROOT, Location

_LONGEST_NAME = 255


def checked_destination(out: str | Path) -> Location:
    """The place of `--out`, unless its name cannot work."""
    for link in filter(is_url, str(out).split("::")):  # first, as later errors quote it
        refuse_credentials_in_address(link)
    _check_spelling(str(out))
    location = Location.of(out)
    _check_spelling(location.url)  # with the current folder, and wherever links lead
    return location


def _check_spelling(address: str) -> None:
    odd = [character for character in address if unicodedata.category(character) in ("Cc", "Cs")]
    if odd:
        raise InputError(
            f"--out: {address!a} holds the character {odd[0]!a}. Use only printable characters"
        )
    if "::" in address:
        raise InputError(
            f"--out: {address} holds `::`, which zarr takes for a chain of addresses. "
            "Choose a path without it"
        )


def check_report(store: Location) -> None:
    """Refuse a store beside which its report cannot be written."""
    if store.parent.url.endswith(":/"):
        raise InputError(f"{store}: name a folder in the bucket, such as results.zarr")
    if not is_url(store.url):
        report = Path(store.report)
        if len(os.fsencode(report.name)) > _LONGEST_NAME:
            raise InputError(
                f"{store}: its report's name would be over {_LONGEST_NAME} bytes. Shorten --out"
            )
        # Where the store cannot be written either, claiming it says why.
        if os.access(store.url, os.W_OK) and not os.access(report.parent, os.W_OK):
            raise InputError(
                f"{store}: its report cannot be written in {report.parent}. Choose another --out"
            )
    # A pair that is there already still resumes, and each leaves the other's report alone.
    stem = store.url.removesuffix(".zarr")
    twin = Location(f"{stem}.zarr" if stem == store.url else stem)
    is_taken = twin.has_report(store.report) and twin.holds(ROOT)
    if is_taken and not store.holds(ROOT):
        raise InputError(
            f"{store}: would share the report {store.report} with the store {twin.name}. "
            "Choose another --out"
        )
