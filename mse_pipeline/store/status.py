"""How far a store has got."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

from mse_pipeline.blocks import Block
from mse_pipeline.errors import RunError
from mse_pipeline.store import block_io
from mse_pipeline.store.create import stored_layout
from mse_pipeline.store.location import Location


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


def store_status(store: str | Path | Location, *, verify: bool = False) -> Status:
    """Blocks done, missing and failed. `verify` also reads the data and checks their checksums."""
    location = Location.of(store)
    layout = stored_layout(location.attributes())
    blocks = list(layout.blocks())
    markers = map(block_io.as_marker, location.read_many([block_io.marker_path(b) for b in blocks]))
    done, missing, failed, damaged = ([] for _ in range(4))  # type: ignore[var-annotated]
    failures: dict[tuple[int, str], str] = {}
    for block, marker in zip(blocks, markers, strict=True):
        if marker is None:
            missing.append(block)
        elif verify and not block_io.is_intact(location, block_io.marker_path(block)):
            damaged.append(block)
        else:
            (failed if marker["failures"] else done).append(block)
            for procedure, cause in marker["failures"].items():
                failures.setdefault((block.scenario, procedure), cause)
    labels_damaged = verify and not block_io.is_intact(location, block_io.SKELETON_MARKER)
    names: Any = range(layout.scenarios)
    if failures and not labels_damaged:
        names = location.array("scenario")[:]
    listed = [Failure(str(names[s]), name, cause) for (s, name), cause in failures.items()]
    status = partial(Status, done, missing, failed, damaged, listed, labels_damaged=labels_damaged)
    if block_io.as_marker(location.read(block_io.STATISTICS_MARKER)) is None:
        return status("missing")
    return status("done" if block_io.is_intact(location, block_io.STATISTICS_MARKER) else "damaged")


def require_intact(location: Location, status: Status, groups: tuple[str, ...] = ("",)) -> None:
    """A lost chunk would be read as its array's fill value, which for some is zero."""
    for block in (*status.done, *status.failed):
        if not block_io.is_intact(location, block_io.marker_path(block), groups):
            raise RunError(f"{location}: block {block.key} is damaged. `mse run` mends it")
