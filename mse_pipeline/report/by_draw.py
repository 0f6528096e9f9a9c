"""A report's tables that need each draw's part in a statistic. One pass gives them all."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mse_pipeline.analysis import SURE, Wording
from mse_pipeline.statistics import Estimate

if TYPE_CHECKING:
    from mse_pipeline.report.contents import Contents

TABLES = {
    "convergence": ["scenario", "procedure", "statistic", "draws", "value", "low", "high"],
    "differences": ["scenario", "procedure", "other", "statistic", "sign", "text", "size"],
    "effects": ["procedure", "statistic", "rank", "text", "low", "high", "value"],
}
_MOST_EFFECTS = 10
_SLIGHT = 0.001
"""Of a value. A paired difference can be sure, and yet too small to care about."""


def tables(contents: "Contents") -> dict[str, pd.DataFrame]:
    evidence, wording, procedures = contents.evidence, contents.wording, contents.in_detail
    rows: dict[str, list[tuple[Any, ...]]] = {name: [] for name in TABLES}
    for name, declared in evidence.declared.items():
        by_place = {p: evidence.by_row(name, p) for p in sorted(procedures)}
        ends = (
            (0, 1) if declared.statistic.scale_in_reports() == "probability" else (-np.inf, np.inf)
        )
        for row in contents.detailed_rows:
            estimates = {
                p: by_place[p][row] for p in procedures if not np.isnan(by_place[p][row].value)
            }
            if not estimates:
                continue
            influences = np.array([each.influence for each in estimates.values()])
            values = np.array([each.value for each in estimates.values()])
            for draws, *numbers in _convergence(values, influences):
                bands = np.clip(numbers, *ends).T.tolist()
                rows["convergence"] += [
                    (row, p, name, draws, *each) for p, each in zip(estimates, bands, strict=True)
                ]
            for (a, b), difference, error in _differences(estimates, values, influences):
                text = wording.difference(name, abs(difference), error, with_error=True)
                slight = abs(difference) < _SLIGHT * abs(estimates[a].value)
                size = (
                    "error"
                    if not abs(difference) > SURE * error
                    else "slight"
                    if slight
                    else "real"
                )
                other = evidence.procedures[b]
                rows["differences"].append((row, a, other, name, np.sign(difference), text, size))
        for p in procedures:
            rows["effects"] += [
                (p, name, *each) for each in _effects(contents, name, p, by_place[p])
            ]
    return {name: pd.DataFrame(rows[name], columns=columns) for name, columns in TABLES.items()}


def _convergence(values: Any, influences: Any) -> list[tuple[Any, ...]]:
    """From each draw's influence. For a mean, that is exactly the estimate of the first draws."""
    total, found = influences.shape[1], []
    centre = influences.mean(axis=1)
    for draws in sorted({max(round(total / 2**k), min(total, 10)) for k in range(7)}):
        first = influences[:, :draws]
        value = values + first.mean(axis=1) - centre
        reach = SURE * first.std(axis=1) / np.sqrt(max(draws - 1, 1))
        found.append((draws, value, value - reach, value + reach))
    return found


def _differences(
    estimates: dict[int, Estimate], values: Any, influences: Any
) -> list[tuple[Any, ...]]:
    """`Estimate.less` for every pair, a row of pairs at a time."""
    procedures, draws, found = list(estimates), influences.shape[1], list[tuple[Any, ...]]()
    scatters = np.array(np.broadcast_arrays(*(np.ravel(e.scatter) for e in estimates.values())))
    for a in range(len(procedures) - 1):
        spread = (influences[a] - influences[a + 1 :]).std(axis=1)
        errors = spread / np.sqrt(draws - 1) if draws > 1 else spread * np.nan
        errors = np.maximum(errors, (scatters[a] - scatters[a + 1 :]).std(axis=1))
        pairs = itertools.product(procedures[a : a + 1], procedures[a + 1 :])
        found += zip(pairs, (values[a] - values[a + 1 :]).tolist(), errors.tolist(), strict=True)
    return found


def _effects(
    contents: "Contents", name: str, procedure: int, by_row: list[Estimate]
) -> list[tuple[Any, ...]]:
    found = contents.factors.effects(name, procedure, by_row)[:_MOST_EFFECTS]
    return [
        (rank, _told(each, name, contents.wording), each.low, each.high, by_row[-1].value)
        for rank, each in enumerate(found)
    ]


def _told(effect: Any, name: str, wording: Wording) -> str:
    low, high = (wording.number(name, v, effect.standard_error) for v in (effect.low, effect.high))
    if effect.kind == "scenario":
        is_lower = effect.low_at == effect.label
        own, other, where = (low, high, effect.high_at) if is_lower else (high, low, effect.low_at)
        return f"{effect.label}: {own}, against {other} ({where})"
    return f"{effect.label}: {low} ({effect.low_at}) to {high} ({effect.high_at})"
