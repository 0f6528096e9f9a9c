"""The formats on disk: a run's zarr store, and the records of advice, tunings and fits.
The manual's page on the store describes its format."""

from typing import TYPE_CHECKING

from mse_pipeline.lazy import exported

if TYPE_CHECKING:
    from mse_pipeline.store import block_io, create, identity, records, schema, upgrade
    from mse_pipeline.store.blocks import Block, Layout, lay_out, most_draws
    from mse_pipeline.store.chunks import encoded
    from mse_pipeline.store.claim import (
        Claim,
        claimed,
        is_claim,
        is_running,
        refuse_if_in_use,
        this_process,
    )
    from mse_pipeline.store.destination import check_report, checked_destination
    from mse_pipeline.store.faults import StoreError
    from mse_pipeline.store.location import CREATOR, LATEST, Location, Store, parsed
    from mse_pipeline.store.revision import Earlier
    from mse_pipeline.store.status import Failure, Status, store_status
    from mse_pipeline.store.verified import VerifiedStore
else:
    __getattr__, __dir__, __all__ = exported(__name__, __file__)
