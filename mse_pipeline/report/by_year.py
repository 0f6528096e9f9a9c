"""A report's tables by year, and of what the fishery lives through."""

import json
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mse_pipeline.analysis import Evidence
from mse_pipeline.elements import labels_of, terms_of, whole_name
from mse_pipeline.statistics import ANNUAL_DRAWS, QUADRANTS, RESPONSE, SUMMARIES, Risk
from mse_pipeline.store import schema
from operating_models.declaration import Array

BOX = (5, 25, 50, 75, 95)
Places = Sequence[int]


class Quota(NamedTuple):
    limit: str
    catch: str
    survey: str


class ByYear:
    """Each table takes the scenarios and the procedures that it is to hold."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, self.store = evidence, evidence.store
        self.series: dict[str, tuple[str, int]] = {}
        """Each label's array, and its place there."""
        for path in (schema.ANNUAL, f"{schema.OVERVIEW}/by_year"):
            for k, label in enumerate(self._labels(path.partition("/")[0], "series")):
                self.series.setdefault(label, (path, k))
        self.quotas = [
            Quota(*each)
            for each in zip(*(self._labels(schema.OVERVIEW, k) for k in Quota._fields), strict=True)
        ]
        annual = self.store.attrs("annual") if "annual" in self.store.paths else {}
        self.kobe: list[str] = json.loads(annual.get("kobe", "[]"))

    def fans(self, scenarios: Places, procedures: Places) -> pd.DataFrame:
        """A first year also has the last point of the history, if that is just before it."""
        years, labels = self.evidence.years, list(self.series)
        arrays = {path: self._read(path, scenarios, procedures) for path, _ in self.series.values()}
        if not arrays:
            return pd.DataFrame(columns=["scenario", "procedure", "series", "year", *SUMMARIES])
        values = np.stack([arrays[path][:, :, k] for path, k in self.series.values()], axis=2)
        axes = {"scenario": scenarios, "procedure": procedures, "series": labels, "year": years}
        frame = _tidy(axes, values.swapaxes(-1, -2), SUMMARIES).dropna(subset="p50")
        past = self.past(scenarios, procedures)
        if (last := past[past["year"] == years[0] - 1]).empty:
            return frame
        last = last.assign(year=years[0], before=last["value"])
        keys = ["scenario", "series", "year"]
        return frame.merge(last[[*keys, "before"]], "left", keys)

    def past(self, scenarios: Places, procedures: Places) -> pd.DataFrame:
        return self._past[self._past["scenario"].isin(scenarios)]

    def risks(self, scenarios: Places, procedures: Places) -> pd.DataFrame:
        evidence, frames = self.evidence, []
        shares = evidence.weights / evidence.weights.sum()
        for name, each in evidence.declared.items():
            if isinstance(each.statistic, Risk):
                counts = [Risk.counts(evidence.measures(name, p), each.years) for p in procedures]
                risks = np.stack(counts, axis=1) / evidence.draws
                risks = np.concatenate([risks, np.tensordot(shares, risks, 1)[None]])
                risks[evidence.lacking(name)[:, procedures]] = np.nan
                rows = [*scenarios, len(shares)]
                axes = {
                    "scenario": rows,
                    "procedure": procedures,
                    "year": evidence.years[each.span],
                }
                frames.append(_tidy(axes, risks[rows], ["risk"]).assign(statistic=name).dropna())
        columns = ["scenario", "procedure", "year", "risk", "statistic"]
        return pd.concat(frames) if frames else pd.DataFrame(columns=columns)

    def catches(self, scenarios: Places, procedures: Places) -> pd.DataFrame:
        """Percentiles of one year's catch, over all years and draws."""
        columns = [f"p{each}" for each in BOX]
        if not self.quotas:
            return pd.DataFrame(columns=["scenario", "procedure", "series", *columns])
        weights = self.evidence.weights
        every = self._read(f"{schema.OVERVIEW}/catches", range(len(weights)), procedures)
        mixed = np.array(
            [
                [
                    _mixed(every[weights > 0, p, k], weights[weights > 0])
                    for k in range(every.shape[2])
                ]
                for p in range(len(procedures))
            ]
        )
        axes = {
            "scenario": [*scenarios, len(weights)],
            "procedure": procedures,
            "series": [each.catch for each in self.quotas],
        }
        values = np.concatenate([every[list(scenarios)][..., BOX], mixed[None]])
        return _tidy(axes, values, columns).dropna()

    def responses(self, scenarios: Places, procedures: Places) -> pd.DataFrame:
        """Each limit against the survey, in the base scenario."""
        if not self.quotas:
            return pd.DataFrame(columns=["procedure", "series", *RESPONSE])
        values = self._read(f"{schema.OVERVIEW}/response", [self.evidence.base], procedures)[0]
        limits, groups = [each.limit for each in self.quotas], range(values.shape[2])
        axes = {"procedure": procedures, "series": limits, "group": groups}
        return _tidy(axes, values, RESPONSE).dropna()

    def quadrants(self, scenarios: Places, procedures: Places) -> pd.DataFrame:
        """The share of draws in each quadrant of the Kobe plot, in the last year."""
        if (path := f"{schema.OVERVIEW}/quadrants") not in self.store.paths:
            return pd.DataFrame(columns=["scenario", "procedure", "quadrant", "share"])
        axes = {"scenario": scenarios, "procedure": procedures, "quadrant": QUADRANTS}
        return _tidy(axes, self._read(path, scenarios, procedures)[..., -1], ["share"]).dropna()

    def _labels(self, group: str, name: str) -> list[str]:
        path = f"{group}/{name}"
        return list(self.store.values(path).tolist()) if path in self.store.paths else []

    def _read(self, path: str, scenarios: Places, procedures: Places) -> Array:
        """NaN where any replicate is lacking."""
        read = self.store.by_procedure(path)
        by_place = {p: read(p)[list(scenarios)] for p in sorted(procedures)}
        values = np.stack([by_place[p] for p in procedures], axis=1).astype(float)
        values[self.evidence.gaps[np.ix_(scenarios, procedures)]] = np.nan
        return values

    @cached_property
    def _past(self) -> pd.DataFrame:
        """A ratio's past is over its scenario's median divisor, which only trajectories bring."""
        rows, count = [], len(self.evidence.scenarios)
        for label in self.series:
            name, _, divisor = label.partition(" / ")
            values = self._history(name)
            if values is None or (divisor and schema.PARAMETERS not in self.store.paths):
                continue
            # A line is drawn through each stretch of years that has no gap.
            years, stretches = self.store.values("history/year"), np.isnan(values).cumsum()
            rows += [
                (scenario, label, year, value / by, stretch)
                for scenario, by in enumerate(self._median(divisor) if divisor else [1] * count)
                for year, value, stretch in zip(years, values, stretches, strict=True)
                if by > 0 and not np.isnan(value)
            ]
        return pd.DataFrame(rows, columns=["scenario", "series", "year", "value", "stretch"])

    def _median(self, parameter: str) -> list[float]:
        k = self._labels("parameters", "parameter").index(parameter)
        draws = range(min(ANNUAL_DRAWS, self.evidence.draws))
        values = self.store.values(schema.PARAMETERS, None, draws, range(k, k + 1))
        return list(np.median(values[..., 0], axis=1))

    def _history(self, name: str) -> Array | None:
        """By year, the sum of the parts that a name covers. None if the history cannot give it."""
        terms = [self._history_of_term(each) for each in terms_of(name)]
        known = [each for each in terms if each is not None]
        return np.sum(known, axis=0) if len(known) == len(terms) else None

    def _history_of_term(self, name: str) -> Array | None:
        if (path := f"{schema.HISTORY}/{whole_name(name)}") not in self.store.paths:
            return None
        values = self.store.values(path)
        if "[" in name and set(labels := labels_of(name)) != {"*"}:
            if values.ndim == 1:
                return None
            for axis, (dim, label) in enumerate(
                zip(self.store.dims(path)[1:], labels, strict=True), 1
            ):
                chosen = [label in ("*", str(each)) for each in self._labels(schema.HISTORY, dim)]
                values = values.compress(chosen, axis)
        return np.asarray(values.reshape(len(values), -1).sum(axis=1))


def _tidy(axes: Any, values: NDArray[Any], columns: Sequence[str]) -> pd.DataFrame:
    keys = pd.MultiIndex.from_product(list(map(list, axes.values())), names=list(axes))
    flat = values.reshape(len(keys), len(columns))
    return keys.to_frame(index=False).assign(**dict(zip(columns, flat.T, strict=True)))


def _mixed(percentiles: Array, weights: Array) -> Array:
    """The percentiles of `BOX` across scenarios, from each one's 0th to 100th."""
    if np.isnan(percentiles).any():
        return np.full(len(BOX), np.nan)
    middles = (np.arange(1000) + 0.5) / 10
    values = np.concatenate([np.interp(middles, range(101), each) for each in percentiles])
    order = np.argsort(values)
    below = weights.repeat(len(middles))[order].cumsum()
    return np.asarray(values[order][below.searchsorted(below[-1] * np.array(BOX) / 100)])
