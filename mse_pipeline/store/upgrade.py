"""Resuming a store that an earlier release began.

A later version corrects some results, and a store must never mix old with new. So a sample of the
stored blocks is simulated again, and the store is taken over only if they come out the same.
"""

import contextlib
import json
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mse_pipeline.errors import RunError
from mse_pipeline.statistics import Overview
from mse_pipeline.store import create, identity, schema
from mse_pipeline.store.block_io import STATISTICS_MARKER, Markers, marker_path
from mse_pipeline.store.blocks import Block, Layout
from mse_pipeline.store.chunks import decoded
from mse_pipeline.store.claim import Claim
from mse_pipeline.store.location import Location
from mse_pipeline.store.status import store_status
from mse_pipeline.store.verified import VerifiedStore
from mse_pipeline.study import Plan

_RELEASES = {"68135d464f55f35115fe5cd710a63206827f6e69e881cc6f70bdf0e302c08468"}
"""The `code_hash` of each."""


def is_due(plan: Plan, location: Location, revisable: bool) -> bool:
    """Whether an earlier release made this store, from this plan's inputs.

    If `revisable`, its weights may differ.
    """
    attrs = location.own_attributes()
    if attrs is None or attrs.get("code_hash") not in _RELEASES or not location.is_set_up():
        return False
    then, now = json.loads(attrs["identity"]), identity.identity(plan)
    if revisable:
        then, now = identity.as_simulated(then), identity.as_simulated(now)
    # The sample vouches for code that the release did not hash.
    now["rule code"] = {name: now["rule code"].get(name) for name in then["rule code"]}
    return identity.changes(then, now) == [f"{identity.CODE} has changed"]


def fitted_to(plan: Plan, location: Location) -> Plan:
    """A store that the first release began holds no overview, and fewer parameters."""
    attrs = location.own_attributes() or location.salvaged_attributes() or {}
    is_early = attrs.get("begun_by_code", attrs.get("code_hash")) in _RELEASES
    if not is_early:
        return plan
    names: list[str] = []
    with contextlib.suppress(RunError, KeyError):  # it keeps none, or they are lost
        names = VerifiedStore(location, True).values("parameters/parameter").tolist()
    return replace(plan, overview=Overview(), stored_parameters=tuple(names))


def sample(location: Location) -> list[Block]:
    """The first sound block of each scenario and group of procedures."""
    status, first = store_status(location, verify=True), dict[tuple[int, int], Block]()
    for block in (*status.done, *status.failed):
        first.setdefault((block.scenario, block.procedures.start), block)
    return list(first.values())


def is_as_stored(plan: Plan, markers: Markers, block: Block, files: Mapping[str, bytes]) -> bool:
    """Apart from the last bits, which differ between kinds of CPU."""
    statistics = (each.statistic for each in plan.statistics)
    if any(each.name == "variability" and vars(each)["method"] == "pooled" for each in statistics):
        return False  # it is corrected, but with `below` a block can agree by chance
    marker = markers.read(marker_path(block))
    if marker is None or marker["checksums"].keys() != files.keys():
        return False
    types = {each.path: each.dtype for each in schema.block_arrays(plan)}
    for name, data in files.items():
        dtype = types[name.rpartition("/c/")[0]]
        now, then = decoded(data, dtype), decoded(markers.location.read(name) or b"", dtype)
        if now.shape != then.shape or not np.allclose(now, then, 1e-6, 1e-12, equal_nan=True):
            return False
    return True


def take_over(plan: Plan, claim: Claim) -> None:
    attrs = claim.location.attributes()
    kept = {"created": attrs["created"], "store_id": attrs.get("store_id")}
    layout = Layout.of(attrs)
    claim.location.remove(STATISTICS_MARKER)  # the weights may have changed
    create.renew(plan, claim, layout, kept | {"begun_by_code": attrs["code_hash"]})
