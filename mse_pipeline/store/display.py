"""Statistics in a notebook, where xarray would show only their shapes."""

import functools
import html
import sys
from collections.abc import Callable
from typing import Any

import xarray as xr

from mse_pipeline.statistics import WEIGHTED
from mse_pipeline.store import tables


def show_as_tables() -> None:
    """Tell IPython, if it is running. Other datasets look as they did."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if shell:
        _tell(shell.display_formatter.formatters["text/html"])


@functools.cache
def _tell(formatter: Any) -> None:
    usual = formatter.for_type(xr.Dataset) or xr.Dataset._repr_html_
    formatter.for_type(xr.Dataset, functools.partial(as_html, usual=usual))


def as_html(data: xr.Dataset, usual: Callable[[xr.Dataset], str]) -> str:
    """A table of our statistics. Any other dataset is shown in the `usual` way."""
    names = tables.statistic_names(data)
    ours = "failure" in data.coords and all("definition" in data[name].attrs for name in names)
    whole = data.expand_dims("scenario") if ours and data["scenario"].ndim == 0 else data
    if not (ours and names and tuple(whole.sizes) in _DIMS and whole["procedure"].size):
        return usual(data)
    whole = whole.assign_coords(failure=whole["failure"].broadcast_like(whole[names[0]]))
    scenarios = list(whole["scenario"].values)
    parts = [
        f"<p><b>{html.escape(_TITLES.get(scenario, scenario))}</b>, "
        f"with Monte Carlo standard errors</p>{tables.cells(whole, scenario).to_html(max_rows=60)}"
        for scenario in ([WEIGHTED] if WEIGHTED in scenarios else scenarios)
    ]
    notes = "<br>".join(map(html.escape, tables.notes(whole)))
    more = f"<details><summary>The dataset</summary>{usual(data)}</details>"
    return f"{''.join(parts)}<p><small>{notes}</small></p>{more}"


_DIMS = (("scenario", "procedure"), ("procedure", "scenario"))
_TITLES = {WEIGHTED: "Across the weighted scenarios"}
