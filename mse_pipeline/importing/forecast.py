"""The source's own forecast as a study, and how closely our model repeats it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mse_pipeline.errors import InputError
from mse_pipeline.execution import simulate
from mse_pipeline.importing import structure
from mse_pipeline.importing.description import Assessment, Forecast
from mse_pipeline.importing.stock import curve_options
from mse_pipeline.store import Block
from mse_pipeline.study import load_draft
from operating_models.single_stock import SingleStock

REFUSED_PAST = 0.01
WARNED_FROM = 0.001


@dataclass(frozen=True)
class Replay:
    """The parts of a study that repeats the source's forecast."""

    options: dict[str, Any]
    files: dict[str, str]
    limits: dict[int, dict[str, float]]
    """Of each year in which they change."""
    years: int


class Gap(NamedTuple):
    """The largest difference in one quantity."""

    quantity: str
    year: int
    ours: float
    theirs: float
    share: float

    def __str__(self) -> str:
        return (
            f"{self.quantity} in {self.year} is {self.ours:.6g} here and {self.theirs:.6g} there, "
            f"{self.share:.2%} apart"
        )


def replay_of(assessment: Assessment, forecast: Forecast) -> Replay:
    """The model, values and limits with which to repeat a forecast."""
    years = forecast.years
    numbers = forecast.numbers.transpose("group", "age").values[None]
    index = years["year"].values.tolist()
    options = structure.structure_of(assessment, years)
    fixed: dict[str, Any] = {name: v[0] for name, v in structure.start(assessment, numbers).items()}
    fixed |= structure.shares(assessment)
    by_year: dict[str, Any] = {}
    if forecast.recruits is not None or assessment.curve is None:
        given = pd.Series({index[0]: numbers[0, :, 0].sum()})
        given = given if forecast.recruits is None else forecast.recruits.combine_first(given)
        options |= {"recruitment": "constant"}
        by_year["constant_recruits"] = given.reindex(index).ffill()
    else:
        options |= curve_options(assessment.curve.form, assessment.curve.parameters)
        fixed |= assessment.curve.parameters
        if forecast.curve_multiplier is not None:
            by_year["recruitment_multiplier"] = forecast.curve_multiplier.reindex(index).fillna(1)
        if assessment.recruitment_lag == 0:  # so that the curve is tested from the first year
            fixed.pop("initial_recruits", None)
    options = structure.without_defaults(options)
    model = SingleStock(**options)
    by_year |= structure.tables(years, years, model)
    fixed |= {name: np.asarray(values)[0] for name, values in by_year.items()}
    fixed |= {"recruitment_sd": 0, "survey_sd": 0, "max_f": 10}
    files = {"forecast_start.csv": structure.fixed_table(model, fixed)}
    table = structure.by_element(model, by_year, len(index))
    table = table.loc[:, table.nunique() > 1]
    if not table.empty:
        table.insert(0, "year", index)
        files["forecast_by_year.csv"] = structure.as_csv(table)
    targets = structure.fleet_targets(years, assessment)
    return Replay(options, files, _limits(forecast, targets), len(index))


def _limits(forecast: Forecast, targets: pd.DataFrame) -> dict[int, dict[str, float]]:
    limits: dict[int, dict[str, float]] = {}
    for year, row in zip(targets.index.tolist(), targets.to_dict("records"), strict=True):
        name = "tac" if year in forecast.catches else "target_f"
        values: Any = forecast.catches.get(year, row)
        entry = {
            f"{name}[{fleet}]" if len(row) > 1 else name: float(f"{values.get(str(fleet), 0):.10g}")
            for fleet in row
        }
        if not limits or entry != limits[max(limits)]:
            limits[year] = entry
    return limits


def compare(study: Path, expected: pd.DataFrame) -> list[Gap]:
    """Run the study, and refuse it if it is far from what the source found."""
    plan = load_draft(study)
    outcome = simulate(plan, Block(0, range(1), range(1)))
    gaps = []
    if outcome.failures:
        cause = next(iter(outcome.failures.values()))
        raise InputError(f"its forecast cannot be repeated: {cause}")
    for quantity, column in expected.dropna(axis=1, how="all").items():
        stored = outcome.arrays.get(str(quantity), outcome.arrays["catch"])  # if all is landed
        ours = pd.Series(stored.reshape(len(plan.years), -1).sum(axis=1, dtype=float), plan.years)
        theirs = column.reindex(plan.years).dropna()
        # A catch of nothing is often printed as a very small one.
        share = (ours - theirs).abs() / theirs.clip(max(1e-3 * ours.max(), 1e-30))
        if len(theirs):
            past = share[share > REFUSED_PAST]
            year: Any = past.index[0] if len(past) else share.idxmax()
            gaps.append(Gap(str(quantity), year, ours[year], theirs[year], share[year]))
    refused = sorted((g for g in gaps if g.share > REFUSED_PAST), key=lambda g: g.year)
    if refused:
        raise InputError(
            f"our model does not repeat its forecast: {'; '.join(map(str, refused))}. Past "
            f"{REFUSED_PAST:.0%}, the files are not of one run, or it has a feature that we lack"
        )
    return gaps
