"""A block's part of the store. Its marker is written last, and holds a checksum of each file."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NotRequired, TypedDict

import google_crc32c

from mse_pipeline.store.blocks import Block
from mse_pipeline.store.claim import Claim
from mse_pipeline.store.location import SKELETON_MARKER, Location, parsed

STATISTICS_MARKER = "blocks/statistics.json"
_DEFINING = ("shape", "data_type", "chunk_grid", "fill_value", "dimension_names", "attributes")


class Marker(TypedDict):
    checksums: dict[str, int]
    failures: dict[str, str]
    belongs_to: NotRequired[str]
    attributes: NotRequired[dict[str, Any]]
    """The skeleton's marker has a copy of the root's, from which a lost root is made again."""
    metadata: NotRequired[int]
    """It also has a checksum of what the root says of each array."""


def marker_path(block: Block) -> str:
    return f"blocks/{block.key}.json"


def checksum(data: bytes | None) -> int | None:
    return google_crc32c.value(data) if data else None


@dataclass(frozen=True)
class Markers:
    """One store's markers. Any that an earlier store left in its place is as good as absent."""

    location: Location
    store_id: str | None
    """Stores of the first release have none."""

    @classmethod
    def of(cls, location: Location, attrs: Mapping[str, Any]) -> "Markers":
        return cls(location, attrs.get("store_id"))

    def read(self, name: str) -> Marker | None:
        return self.read_many([name])[0]

    def read_many(self, names: Sequence[str]) -> list[Marker | None]:
        found = map(parsed, self.location.read_many(names))
        return [
            each if _is_marker(each) and each.get("belongs_to") == self._place(name) else None
            for name, each in zip(names, found, strict=True)
        ]

    def write(
        self,
        claim: Claim,
        name: str,
        files: Mapping[str, bytes],
        kept: Mapping[str, int] | None = None,
        **more: Any,
    ) -> None:
        """Write files, and then the marker that vouches for them, and for those that are `kept`."""
        claim.check()
        self.location.remove(name)
        self.location.write(files)
        sums = {**(kept or {}), **{file: checksum(data) for file, data in files.items()}}
        marker = {"checksums": dict(sorted(sums.items())), "failures": {}}
        if place := self._place(name):
            more["belongs_to"] = place
        claim.check()
        self.location.write_json(name, marker | more)

    def is_intact(self, name: str) -> bool:
        """Whether a marker exists, and its files are as they were written."""
        if (marker := self.read(name)) is None:
            return False
        sums = marker["checksums"]
        return list(map(checksum, self.location.read_many(list(sums)))) == list(sums.values())

    def of_skeleton(self, root: Any) -> Marker | None:
        """The skeleton's marker, if the root describes the arrays as they were made."""
        if (marker := self.read(SKELETON_MARKER)) is None:
            return None
        try:
            found = metadata_checksum(root, marker["checksums"])
        except (KeyError, TypeError, AttributeError):
            return None
        return marker if marker.get("metadata", found) == found else None

    def _place(self, name: str) -> str | None:
        return self.store_id and f"{self.store_id}/{name}"


def metadata_checksum(root: Mapping[str, Any], files: Mapping[str, Any]) -> int | None:
    """Of the root's copy of the metadata among `files`, which is the one that readers use."""
    nodes = root["consolidated_metadata"]["metadata"]
    paths = sorted(name.removesuffix("/zarr.json") for name in files if name.endswith("/zarr.json"))
    described = [[nodes[path].get(key) for key in _DEFINING] for path in paths]
    return checksum(json.dumps(described, sort_keys=True).encode())


def _is_marker(found: Any) -> bool:
    return isinstance(found, dict) and all(
        isinstance(found.get(key), dict) for key in ("checksums", "failures")
    )
