"""Whether procedures really differ. All meet the same futures, so most of their error cancels."""

from typing import TYPE_CHECKING

import numpy as np

from mse_pipeline.analysis.decision.evidence import Evidence
from mse_pipeline.analysis.decision.judgement import SURE
from mse_pipeline.errors import RunError
from mse_pipeline.store import Store

if TYPE_CHECKING:
    import xarray as xr

_NO_SPREAD = 0.002, 0.01
"""Across the scenarios, and in any one: for a probability, or else relative to the values."""


def compare(store: Store, a: str, b: str) -> "xr.Dataset":
    """Each statistic of procedure `a` less that of `b`, with its paired error as `<name>_se`.

    It is by scenario. The last, "weighted", is across them all.
    """
    from mse_pipeline.store import assembled

    evidence = Evidence(store)
    pair, values = [evidence.procedure(name) for name in (a, b)], {}
    failures = [each for each in evidence.failures if each.procedure in (a, b)]
    if evidence.gaps[:, pair].any(axis=1).all():
        raise RunError(f"procedure {failures[0].procedure} failed: {failures[0].cause}")
    for name, declared in evidence.declared.items():
        ours, theirs = (evidence.by_row(name, each) for each in pair)
        differences = [one.less(other) for one, other in zip(ours, theirs, strict=True)]
        values[name] = np.array([[each.value] for each in differences]), declared.attrs
        errors = np.array([[each.standard_error] for each in differences])
        values[f"{name}_se"] = errors, declared.error_attrs
    labels = {
        "scenario": ("scenario", np.array(evidence.scenarios, object)),
        "weight": ("scenario", evidence.weights),
        "procedure": ("procedure", np.array([label := f"{a} - {b}"], object)),
    }
    failures = [each._replace(procedure=label) for each in failures]
    return assembled(labels, values, failures, evidence.attrs).isel(procedure=0)


def comparison_text(statistics: "xr.Dataset", differences: "xr.Dataset", a: str, b: str) -> str:
    """Both are of one scenario."""
    import pandas as pd

    from mse_pipeline.store import tables, with_error

    rows = {}
    for name in tables.statistic_names(differences):
        sides = (statistics.sel(procedure=a), statistics.sel(procedure=b), differences)
        numbers = [(each[name].item(), each[f"{name}_se"].item()) for each in sides]
        rows[name] = [*(with_error(*each) for each in numbers), judged(*numbers[2])]
    return pd.DataFrame.from_dict(rows, "index", columns=["A", "B", "A - B", ""]).to_string()


def judged(difference: float, error: float) -> str:
    if np.isnan(difference):
        return ""
    if difference == error == 0:
        return "the same"
    if abs(difference) > SURE * error:
        return f"A is {'higher' if difference > 0 else 'lower'}"
    return "within error"


def idle_statistics(evidence: Evidence) -> list[str]:
    """Those that come out alike for every procedure, and so cannot help to choose."""
    idle = []
    for name, values in evidence.values.items():
        known = values[:, ~np.isnan(values).any(axis=0)]
        if known.shape[1] > 1:
            is_probability = evidence.declared[name].statistic.scale_in_reports() == "probability"
            spread, size = np.ptp(known, axis=1), 1 if is_probability else np.abs(known).max()
            if spread[-1] <= _NO_SPREAD[0] * size and spread.max() <= _NO_SPREAD[1] * size:
                idle.append(name)
    return idle
