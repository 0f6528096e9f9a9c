"""How far a store has got."""

import contextlib
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from mse_pipeline.errors import RunError
from mse_pipeline.store.blocks import Block, Layout
from mse_pipeline.store.location import SKELETON_MARKER, Location, Store
from mse_pipeline.store.markers import STATISTICS_MARKER, Markers
from mse_pipeline.store.verified import VerifiedStore


class Failure(NamedTuple):
    """A procedure whose rule failed in a scenario."""

    scenario: str
    procedure: str
    cause: str


@dataclass
class Status:
    """The state of each part of a store."""

    done: list[Block] = field(default_factory=list)
    missing: list[Block] = field(default_factory=list)
    failed: list[Block] = field(default_factory=list)
    """Finished, but with a procedure whose rule failed."""
    damaged: list[Block] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    """The first failure of each procedure in each scenario."""
    statistics: Literal["done", "missing", "damaged"] = "missing"
    labels_damaged: bool = False

    @property
    def finished(self) -> bool:
        """Whether every part is there. A rule may still have failed."""
        has_gaps = self.missing or self.damaged or self.labels_damaged
        return self.statistics == "done" and not has_gaps


def store_status(store: Store, *, verify: bool = False) -> Status:
    """Blocks done, missing and failed. `verify` also reads the data and checks their checksums."""
    location = Location.of(store)
    attrs = location.usable_attributes() or location.attributes()
    layout = Layout.of(attrs)
    markers = Markers.of(location, attrs)
    blocks = list(layout.blocks())
    status = Status()
    causes: dict[tuple[int, str], str] = {}
    contents = markers.read_many([block.marker for block in blocks])
    for block, marker in zip(blocks, contents, strict=True):
        if marker is None:
            status.missing.append(block)
        elif verify and not markers.is_intact(block.marker):
            status.damaged.append(block)
        else:
            (status.failed if marker["failures"] else status.done).append(block)
            for procedure, cause in marker["failures"].items():
                causes.setdefault((block.scenario, procedure), cause)
    names = _scenario_names(location) if causes else []
    status.labels_damaged = (
        names is None
        or markers.of_skeleton(location.root()) is None
        or (verify and not markers.is_intact(SKELETON_MARKER))
    )
    for (scenario, procedure), cause in causes.items():
        status.failures.append(
            Failure(str(names[scenario] if names else scenario), procedure, cause)
        )
    if markers.read(STATISTICS_MARKER) is not None:
        status.statistics = "done" if markers.is_intact(STATISTICS_MARKER) else "damaged"
    return status


def is_whole(store: Location, verify: bool = False) -> bool:
    """Whether there is a finished store here, in which no rule failed."""
    if store.usable_attributes() is None:
        return False
    status = store_status(store, verify=verify)
    return status.finished and not status.failed


def _scenario_names(location: Location) -> list[str] | None:
    """None if they are damaged."""
    with contextlib.suppress(RunError):
        return list(VerifiedStore(location).values("scenario").tolist())
    return None
