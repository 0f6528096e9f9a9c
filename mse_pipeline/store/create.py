"""Make a store for a plan, or find that an existing one is its own."""

import json
from collections.abc import Mapping
from typing import Any

from mse_pipeline.blocks import Layout, lay_out
from mse_pipeline.errors import InputError, abridged
from mse_pipeline.plan import Plan
from mse_pipeline.store import block_io, identity
from mse_pipeline.store.claim import Claim, is_claim
from mse_pipeline.store.faults import StoreError
from mse_pipeline.store.location import Location
from mse_pipeline.store.skeleton import skeleton
from mse_pipeline.study import parse_toml

_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}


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


def prepare(plan: Plan, claim: Claim, overwrite: bool, block_size: int | None) -> Layout:
    """The layout of a store that is ready for this plan's blocks. A resumed store keeps its own."""
    if resumable(plan, location := claim.location, overwrite):
        layout = stored_layout(location.attributes())
        if not block_io.is_intact(location, block_io.SKELETON_MARKER):
            _write_members(claim, skeleton(plan, layout))
        adopt_limits(plan, location)
        return layout
    files = skeleton(plan, layout := lay_out(plan, block_size))
    _clear(location)
    location.write_root(json.loads(files["zarr.json"]) | {"consolidated_metadata": None})
    _write_members(claim, files)
    location.write_root(json.loads(files["zarr.json"]))
    return layout


def adopt_limits(plan: Plan, location: Location) -> None:
    """`[tuning]` changes no number, but a report judges by that of the stored study."""
    root = location.read_json("zarr.json")
    if parse_toml(root["attributes"]["study"]).get("tuning") != parse_toml(plan.text).get("tuning"):
        _remove_report(location)
        root["attributes"]["study"] = plan.text
        location.write_root(root)


def stored_layout(attrs: Mapping[str, Any]) -> Layout:
    return Layout(**json.loads(attrs["layout"]))


def _write_members(claim: Claim, files: Mapping[str, bytes]) -> None:
    """They have checksums too, since a lost chunk of labels would be read as zeros."""
    members = {name: data for name, data in files.items() if name != "zarr.json"}
    block_io.write_marked(claim, block_io.SKELETON_MARKER, members)


def _clear(location: Location) -> None:
    """Unmark the store as set up, then empty it. Cut off half-way, it is still known as ours."""
    if (attrs := location.own_attributes()) is not None:
        location.write_root(location.read_json("zarr.json") | {"consolidated_metadata": None})
        for member in set(location.entries()) & set(attrs.get("members", ())):
            location.remove(member)
        _remove_report(location)


def _remove_report(location: Location) -> None:
    """It would pass for that of the new study."""
    if location.has_report():
        location.fs.rm_file(location.report)
