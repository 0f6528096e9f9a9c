"""Make a store for a plan, or find that an existing one is its own."""

from __future__ import annotations

import json
import uuid
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from mse_pipeline.errors import InputError, RunError, abridged
from mse_pipeline.inputs import parse_toml
from mse_pipeline.store import identity, revision, schema
from mse_pipeline.store.block_io import STATISTICS_MARKER, Markers, metadata_checksum
from mse_pipeline.store.blocks import Layout, lay_out
from mse_pipeline.store.claim import Claim, is_claim
from mse_pipeline.store.faults import StoreError
from mse_pipeline.store.location import SKELETON_MARKER, Location
from mse_pipeline.store.revision import Earlier
from mse_pipeline.store.skeleton import skeleton

if TYPE_CHECKING:
    from mse_pipeline.study import Plan

_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}
_LASTING = ("created", "store_id", "begun_by_code", revision.ATTRIBUTE)


def resumable(plan: Plan, location: Location, overwrite: bool, revisable: bool = True) -> bool:
    """Whether the location holds this plan's store. Refuses one that cannot be used or replaced.

    If `revisable`, its weights and statistics may differ, so long as it holds what those need.
    """
    try:
        attrs = location.own_attributes() or location.salvaged_attributes()
        usable = None if overwrite else usable_attributes(location)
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
    if "identity" not in attrs and not overwrite and location.own_attributes() is None:
        raise InputError(
            f"{location}: zarr.json is damaged, so the store's inputs are unknown. "
            "Choose another --out, or replace it with --overwrite"
        )
    if usable is None:
        if foreign := sorted(entries - {"zarr.json", *attrs.get("members", ())}):
            raise InputError(
                f"{location}: also holds {abridged(foreign)}, which mse-pipeline did not write. "
                "Move that away, or choose another --out"
            )
        return False
    if changes := _obstacles(location, usable, plan, revisable):
        raise InputError(
            f"{location}: belongs to other inputs or code: {abridged(changes)}. "
            "Choose another --out, or replace it with --overwrite"
        )
    return True


def _obstacles(
    location: Location, attrs: Mapping[str, Any], plan: Plan, revisable: bool
) -> list[str]:
    """The changes that call for a new simulation."""
    if not (changes := changes_since(location, plan)) or not revisable:
        return changes
    pair = json.loads(attrs["identity"]), identity.identity(plan)
    then, now = (identity.as_simulated(each) | {"statistics": None} for each in pair)
    if any(identity.differences(then, now)):
        return changes
    try:
        lacks = Earlier.of(location, plan).obstacles(plan)
    except (RunError, InputError):
        lacks = ["it cannot be updated until the study that it was last run with has mended it"]
    return lacks and [*changes[:3], *lacks]


def usable_attributes(location: Location) -> dict[str, Any] | None:
    """Those of a store that was set up, even if its root has since been lost."""
    if location.own_attributes() is not None:
        return location.attributes() if location.is_set_up() else None
    salvaged = location.salvaged_attributes()
    return salvaged if salvaged and "identity" in salvaged else None


def changes_since(location: Location, plan: Plan) -> list[str]:
    attrs = usable_attributes(location) or location.attributes()
    changes = identity.changes(json.loads(attrs["identity"]), identity.identity(plan))
    reordered = json.loads(attrs["statistics"]) != [each.name for each in plan.statistics]
    return changes or ["the order of statistics has changed"] * reordered


def prepare(plan: Plan, claim: Claim, overwrite: bool, block_size: int | None) -> list[str]:
    """Make a store ready for this plan's blocks. Returns what a resumed one has taken on."""
    location = claim.location
    if resumable(plan, location, overwrite) and (attrs := usable_attributes(location)):
        if changes := changes_since(location, plan):
            _revise(plan, claim, attrs)
            return changes + _rewording(attrs, plan)
        layout, markers = Layout.of(attrs), Markers.of(location, attrs)
        if not (markers.of_skeleton(location.root()) and markers.is_intact(SKELETON_MARKER)):
            renew(plan, claim, layout, {"store_id": None} | attrs)
        return adopt_wording(plan, location)
    root, files = skeleton(plan, lay_out(plan, block_size))
    _clear(location)
    location.write_root(root | {"consolidated_metadata": None})
    _write_members(claim, root, files)
    location.write_root(root)
    return []


def renew(plan: Plan, claim: Claim, layout: Layout, attrs: Mapping[str, Any]) -> None:
    """Write a store's skeleton again, with these attributes. One that is None is left out."""
    root, files = skeleton(plan, layout)
    root["attributes"] = {k: v for k, v in (root["attributes"] | attrs).items() if v is not None}
    claim.check()
    claim.location.write_root(root)  # first, as the marker may hold the only other copy
    _write_members(claim, root, files)


def adopt_wording(plan: Plan, location: Location, dated: bool = False) -> list[str]:
    """Names, labels, descriptions and `[tuning]` change no number, but the report shows them."""
    root = location.read_json("zarr.json")
    changes = _rewording(root["attributes"], plan)
    if dated and all(each.startswith("name ") for each in changes):
        return []  # it keeps the title that it had on its date
    if changes:
        _remove_report(location)
        root["attributes"] |= {"study": plan.text, "name": plan.name}
        location.write_root(root)
    return changes


def _rewording(attrs: Mapping[str, Any], plan: Plan) -> list[str]:
    def prose(table: Mapping[str, Any]) -> dict[str, Any]:
        """A grid's levels have labels too."""
        axes = {k: v for k, v in table.get("grid", {}).items() if isinstance(v, dict)}
        levels = {f"{axis}.{k}": prose(v) for axis, each in axes.items() for k, v in each.items()}
        return {key: table.get(key) for key in ("label", "description")} | levels

    def words(text: str) -> dict[str, Any]:
        study = parse_toml(text)
        return {key: study.get(key) for key in ("name", "tuning", "scenario_sets")} | {
            kind: {name: prose(table) for name, table in study.get(kind, {}).items()}
            for kind in ("scenarios", "procedures")
        }

    return list(identity.differences(words(attrs["study"]), words(plan.text)))


def _revise(plan: Plan, claim: Claim, attrs: Mapping[str, Any]) -> None:
    """Take on other weights or statistics."""
    location, kept = claim.location, {key: attrs.get(key) for key in _LASTING}
    earlier = Earlier.of(location, plan)
    nodes = set(location.root()["consolidated_metadata"]["metadata"])
    same_blocks = earlier.series == [each.label for each in plan.watched] and (
        list(earlier.measures) == json.loads(attrs["statistics"])
        and earlier.measures == {each.name: each.measured for each in plan.statistics}
    )
    if not same_blocks:
        kept |= {"store_id": uuid.uuid4().hex, revision.ATTRIBUTE: str(earlier)}
    _remove_report(location)
    location.remove(STATISTICS_MARKER)
    for name in set(json.loads(attrs["statistics"])) - earlier.measures.keys():
        location.remove(f"{schema.measure_path(name)}/c")
    if not earlier.series:
        location.remove(f"{schema.ANNUAL}/c")
    renew(plan, claim, Layout.of(attrs), kept)
    for path in nodes - set(location.root()["consolidated_metadata"]["metadata"]):
        if path not in map(schema.measure_path, earlier.measures):  # see `finish_revision`
            location.remove(path)


def finish_revision(plan: Plan, location: Location, earlier: Earlier) -> None:
    """A statistic that is gone is kept until now, as it may only have been renamed."""
    for name in earlier.measures.keys() - {each.name for each in plan.statistics}:
        location.remove(schema.measure_path(name))


def _write_members(claim: Claim, root: Mapping[str, Any], files: Mapping[str, bytes]) -> None:
    """They have checksums too, since a lost chunk of labels would be read as zeros."""
    attrs, metadata = root["attributes"], metadata_checksum(root, files)
    markers = Markers.of(claim.location, attrs)
    markers.write(claim, SKELETON_MARKER, files, attributes=attrs, metadata=metadata)


def _clear(location: Location) -> None:
    """Unmark the store as set up, then empty it. Cut off half-way, it is still known as ours."""
    if (attrs := location.own_attributes() or location.salvaged_attributes()) is not None:
        location.write_root({"attributes": attrs, "zarr_format": 3, "node_type": "group"})
        for member in set(location.entries()) & set(attrs.get("members", ())):
            location.remove(member)
        _remove_report(location)


def _remove_report(location: Location) -> None:
    """It would pass for that of the new study."""
    if location.has_report():
        location.parent.remove(Location(location.report).name)
