"""Reading a store as xarray objects, with every value verified.
Its tables, its exports and folders of dated stores belong here too."""

from typing import TYPE_CHECKING

from mse_pipeline.lazy import exported

if TYPE_CHECKING:
    from mse_pipeline.results import tables
    from mse_pipeline.results.dated import Changes, Series, is_dated, open_runs
    from mse_pipeline.results.exports import export
    from mse_pipeline.results.reading import (
        assembled,
        compute_statistics,
        failures_of,
        open_results,
        open_statistics,
        raise_failures,
        read_stored_history,
        stored_labels,
    )
    from mse_pipeline.results.tables import as_table, as_text_cell, with_error
else:
    __getattr__, __dir__, __all__ = exported(__name__, __file__)
