"""Make a store for a plan, or find that an existing one is its own."""

import json
import zlib
from collections.abc import Mapping
from typing import Any

from mse_pipeline.blocks import Layout, lay_out
from mse_pipeline.errors import InputError, abridged
from mse_pipeline.plan import Plan
from mse_pipeline.store import block_io, identity
from mse_pipeline.store.claim import is_claim
from mse_pipeline.store.faults import StoreError
from mse_pipeline.store.location import Location
from mse_pipeline.store.skeleton import skeleton

_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}
_SKELETON_MARKER = "blocks/skeleton.json"


def resumable(plan: Plan, location: Location, overwrite: bool) -> bool:
    """Whether the location holds this plan's store. Refuses one that cannot be used or replaced."""
    try:
        attrs = location.own_attributes()
        entries = {e for e in location.entries() if not (e.endswith(".partial") or is_claim(e))}
    except StoreError as error:
        raise InputError(str(error)) from None
    entries -= _LITTER
    if attrs is None:
        if entries:
            raise InputError(
                f"{location}: exists and is not a store of mse-pipeline, so it is never "
                "overwritten. Choose another --out"
            )
        return False
    if overwrite or not location.is_set_up():
        if foreign := sorted(entries - {"zarr.json", *attrs.get("members", ())}):
            raise InputError(
                f"{location}: also holds {abridged(foreign)}, which mse-pipeline did not write. "
                "Move that away, or choose another --out"
            )
        return False
    if changes := changes_since(location, plan):
        raise InputError(
            f"{location}: belongs to other inputs or code: {abridged(changes)}. "
            "Choose another --out, or replace it with --overwrite"
        )
    return True


def changes_since(location: Location, plan: Plan) -> list[str]:
    stored = json.loads(location.attributes()["identity"])
    return list(identity.differences(stored, identity.identity(plan)))


def prepare(plan: Plan, location: Location, overwrite: bool, block_size: int | None) -> Layout:
    """The layout of a store that is ready for this plan's blocks. A resumed store keeps its own."""
    if resumable(plan, location, overwrite):
        layout = stored_layout(location.attributes())
        if not skeleton_is_intact(location):
            _write_members(location, skeleton(plan, layout))
        return layout
    files = skeleton(plan, layout := lay_out(plan, block_size))
    _clear(location)
    location.write_root(json.loads(files["zarr.json"]) | {"consolidated_metadata": None})
    _write_members(location, files)
    location.write_root(json.loads(files["zarr.json"]))
    return layout


def stored_layout(attrs: Mapping[str, Any]) -> Layout:
    return Layout(**json.loads(attrs["layout"]))


def skeleton_is_intact(location: Location) -> bool:
    """A lost chunk of labels would be read as zeros, with no error."""
    if (marker := block_io.read_marker(location, _SKELETON_MARKER)) is None:
        return False
    found = location.read_many(list(marker["checksums"]))
    return [zlib.crc32(data or b"") for data in found] == list(marker["checksums"].values())


def _write_members(location: Location, files: Mapping[str, bytes]) -> None:
    members = {name: data for name, data in sorted(files.items()) if name != "zarr.json"}
    location.write(members)
    checksums = {name: zlib.crc32(data) for name, data in members.items()}
    location.write_json(_SKELETON_MARKER, block_io.Marker(checksums=checksums, failures={}))


def _clear(location: Location) -> None:
    """Unmark the store as set up, then empty it. Cut off half-way, it is still known as ours."""
    if (attrs := location.own_attributes()) is not None:
        location.write_root(location.read_json("zarr.json") | {"consolidated_metadata": None})
        for member in set(location.entries()) & set(attrs.get("members", ())):
            location.remove(member)
        if location.has_report():  # it would pass for that of the new run
            location.fs.rm_file(location.report)
