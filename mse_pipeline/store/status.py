"""How far a store has got."""

import contextlib
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

from mse_pipeline.errors import RunError
from mse_pipeline.store.block_io import STATISTICS_MARKER, Markers, marker_path
from mse_pipeline.store.blocks import Block, Layout
from mse_pipeline.store.create import usable_attributes
from mse_pipeline.store.location import SKELETON_MARKER, Location, Store
from mse_pipeline.store.verified import VerifiedStore


class Failure(NamedTuple):
    scenario: str
    procedure: str
    cause: str


@dataclass(frozen=True)
class Status:
    done: list[Block]
    missing: list[Block]
    failed: list[Block]
    """Finished, but with a procedure whose rule failed."""
    damaged: list[Block]
    failures: list[Failure]
    """The first failure of each procedure in each scenario."""
    statistics: Literal["done", "missing", "damaged"]
    labels_damaged: bool = False

    @property
    def finished(self) -> bool:
        return self.statistics == "done" and not (
            self.missing or self.damaged or self.labels_damaged
        )


def store_status(store: Store, *, verify: bool = False) -> Status:
    """Blocks done, missing and failed. `verify` also reads the data and checks their checksums."""
    location = Location.of(store)
    attrs = usable_attributes(location) or location.attributes()
    layout, markers = Layout.of(attrs), Markers.of(location, attrs)
    blocks = list(layout.blocks())
    found = markers.read_many([marker_path(block) for block in blocks])
    done, missing, failed, damaged = ([] for _ in range(4))  # type: ignore[var-annotated]
    failures: dict[tuple[int, str], str] = {}
    for block, marker in zip(blocks, found, strict=True):
        if marker is None:
            missing.append(block)
        elif verify and not markers.is_intact(marker_path(block)):
            damaged.append(block)
        else:
            (failed if marker["failures"] else done).append(block)
            for procedure, cause in marker["failures"].items():
                failures.setdefault((block.scenario, procedure), cause)
    labels_damaged = not markers.of_skeleton(location.root()) or (
        verify and not markers.is_intact(SKELETON_MARKER)
    )
    names: Any = range(layout.scenarios)
    if failures and not labels_damaged:
        labels_damaged = True
        with contextlib.suppress(RunError):
            names, labels_damaged = VerifiedStore(location).values("scenario"), False
    listed = [Failure(str(names[s]), name, cause) for (s, name), cause in failures.items()]
    status = partial(Status, done, missing, failed, damaged, listed, labels_damaged=labels_damaged)
    if markers.read(STATISTICS_MARKER) is None:
        return status("missing")
    return status("done" if markers.is_intact(STATISTICS_MARKER) else "damaged")
