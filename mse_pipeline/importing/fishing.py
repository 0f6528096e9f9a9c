"""What an imported study takes from the source's fishing: first years, bycatch and its own F."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mse_pipeline.errors import abridged
from mse_pipeline.importing import structure
from mse_pipeline.importing.description import Assessment, Decided

BYCATCH_FILE = "bycatch.csv"
_F_FILE = "f_scales.csv"
_SAME_F = 0.002


def decided(assessment: Assessment) -> Mapping[int, Decided]:
    """The first years, if the source's forecast fixes their fishing."""
    return assessment.forecast.decided if assessment.forecast else {}


def known_limits(assessment: Assessment) -> dict[int, dict[str, Any]]:
    """The `[known]` table of each decided year. A bycatch fleet has no part in any TAC."""
    if not assessment.forecast:
        return {}
    targets = structure.fleet_targets(assessment.forecast.years, assessment)
    tables: dict[int, dict[str, Any]] = {}
    for year, fishing in decided(assessment).items():
        tables[year] = {}
        for fleet, target in targets.loc[year].items():
            name = "target_f" if fleet in fishing.by_f and target else "tac"
            value = target if name == "target_f" else fishing.catch.get(str(fleet), 0)
            tables[year].setdefault(name, {})[fleet] = float(f"{value:.6g}")
            if len(targets.columns) == 1:
                tables[year][name] = tables[year][name][fleet]
    return tables


def bycatch_f(assessment: Assessment) -> pd.DataFrame:
    """By year and fleet, the F that no TAC controls: the forecast's, or else the last year's."""
    years = assessment.forecast.years if assessment.forecast else assessment.fishery
    f = structure.fleet_f(years).transpose("year", "fleet").to_pandas()
    return pd.DataFrame(f * np.isin(years["fleet"], assessment.bycatch_fleets))


def files(assessment: Assessment) -> dict[str, str]:
    """A table of bycatch by year, if that changes, and one of both Fs, if they differ."""
    tables = {}
    f = bycatch_f(assessment)[list(assessment.bycatch_fleets)]
    changes = ~np.isclose(f, f.shift(), rtol=1e-5).all(axis=1)
    if changes.sum() > 1:
        tables[BYCATCH_FILE] = pd.DataFrame(f[changes]).rename(columns="bycatch_f[{}]".format)
    both = _both_fs(assessment)
    if not both.empty:
        tables[_F_FILE] = both
    return {
        name: structure.as_csv(table.rename_axis("year").reset_index())
        for name, table in tables.items()
    }


def _both_fs(assessment: Assessment) -> pd.DataFrame:
    """Our past F and the source's, by year. It is empty if they are the same."""
    if assessment.source_f is None:
        return pd.DataFrame()
    both = assessment.history[["fishing_mortality"]].assign(source_f=assessment.source_f.by_year)
    both = both.dropna()
    is_same = np.allclose(both["fishing_mortality"], both["source_f"], rtol=_SAME_F)
    return pd.DataFrame() if is_same else both


def findings(assessment: Assessment) -> dict[str, str]:
    """By heading, what the import's summary says of these."""
    texts = {
        "Scale of F": _of_scales(assessment),
        "Decided": _of_decided(assessment),
        "Bycatch": _of_bycatch(assessment),
    }
    return {heading: text for heading, text in texts.items() if text}


def _of_scales(assessment: Assessment) -> str:
    both = _both_fs(assessment)
    source = assessment.source_f
    if both.empty or source is None:
        return ""
    ours = "the largest of any age"
    if assessment.mean_f_ages:
        ours = "the plain mean of ages {}-{}".format(*assessment.mean_f_ages)
        if len(assessment.recruit_share) > 1:
            ours += ", with the groups weighted by their shares of recruits"
    if assessment.bycatch_fleets:
        ours += ", without bycatch"
    year = both.index[-1]
    at_msy = (
        f" Its F at MSY, {source.at_msy:.4g}, is on its own scale." if source.at_msy > 0 else ""
    )
    return (
        f"every F in the study is ours, {ours}: {both['fishing_mortality'][year]:#.4g} in {year}. "
        f"The source's own is {source.measure}: {both['source_f'][year]:#.4g} in {year}.{at_msy} "
        f"{_F_FILE} has both for each year."
    )


def _of_decided(assessment: Assessment) -> str:
    parts = []
    for year, fishing in decided(assessment).items():
        what = "the F that takes" if fishing.by_f >= fishing.catch.keys() else "a catch of"
        parts.append(f"{what} {fishing.total:.4g} kt in {year}")
    if not parts:
        return ""
    return f"as in the source's forecast, every procedure has {abridged(parts, 10)}."


def _of_bycatch(assessment: Assessment) -> str:
    if not assessment.bycatch_fleets:
        return ""
    last = bycatch_f(assessment).iloc[-1]
    fleets = abridged((f"{name} {last[name]:.6g}" for name in assessment.bycatch_fleets), 20)
    basis = "the source's forecast" if assessment.forecast else "its last year"
    return (
        f"whatever the TAC, these fleets keep the F of {basis}: {fleets}. "
        "The fish that they kill count as catch, but not towards a TAC or a target F."
    )
