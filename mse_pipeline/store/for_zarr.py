"""A verified store, as zarr and xarray see it."""

import asyncio
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

if TYPE_CHECKING:
    from mse_pipeline.store.verified import VerifiedStore


class ForZarr(Store):
    supports_writes = supports_deletes = supports_listing = supports_partial_writes = False

    def __init__(self, verified: "VerifiedStore") -> None:
        super().__init__(read_only=True)
        self.verified = verified

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ForZarr) and self.verified == other.verified

    def __str__(self) -> str:
        return str(self.verified.location)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if byte_range is not None:
            raise NotImplementedError("only whole files can be verified")
        data = await asyncio.to_thread(self.verified.read, key)
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(self.verified.location.holds, key)

    def _unsupported(self, *arguments: Any) -> Any:
        raise NotImplementedError("a verified store is read-only, and is listed by its root")

    set = delete = list = list_prefix = list_dir = set_partial_values = _unsupported  # type: ignore[assignment]
