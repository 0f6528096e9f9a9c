"""The standard errors of the fit, and their correlations."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from mse_pipeline.errors import InputError
from mse_pipeline.importing.description import Errors
from mse_pipeline.importing.formats.stock_synthesis.recruitment import SynthesisRecruitment
from mse_pipeline.importing.formats.stock_synthesis.report import (
    Report,
    ReportedValue,
    ReportRow,
    ReportTable,
    find,
    newest_label,
)
from mse_pipeline.importing.formats.stock_synthesis.run import SynthesisRun
from operating_models.declaration import Array

_SMALLEST_CV = 1e-3
"""Rounding in covar.sso leaves about a tenth of this on a quantity that is in fact fixed."""


def standard_errors(run: SynthesisRun, recruitment: SynthesisRecruitment) -> Errors | None:
    """The errors of the starting stock, M and the curve, if the run has a Hessian."""
    report = run.report
    known = {k: x for k, x in (report.parameters | report.derived).items() if x.error and x.value}
    years = [year for year in run.fitted + run.ahead[:1] if f"SSB_{year}" in known]
    if not years:
        return None
    powers = {"spawning_biomass": {f"SSB_{years[-1]}": 1.0}}
    for age, label in cohorts(run, recruitment).items():
        if age > run.first_age or recruitment.is_estimated:
            powers[f"numbers[{age}]"] = {label: 1.0}
    mortality = mortality_label(report, "Fem")
    if mortality:
        powers["mortality"] = {mortality: 1.0}
    elif any(label in known for label in report.labels("NatM")):
        run.assumed.append("M has several parameters, and stays at their estimates.")
    powers |= _elasticities(recruitment)

    # By the delta method, each of our quantities is a product of powers of the run's.
    table = pd.DataFrame(powers).T.fillna(0.0)
    covar = find(report.path.parent, "covar.sso")
    if not covar:
        run.assumed.append("There is no covar.sso, so the errors' correlations are unknown.")
        if "SSB_Virgin" in table:  # it rises and falls with unfished recruitment
            table["Recr_Virgin"] += table.pop("SSB_Virgin")
    used = {label: known[label] for label in table if label in known}
    scaled = table[list(used)].to_numpy() * [
        estimate.error / estimate.value for estimate in used.values()
    ]
    between = _correlations(report, covar, used) if covar else np.eye(len(used))
    covariance = pd.DataFrame(scaled @ between @ scaled.T, table.index, table.index)
    cv = pd.Series(np.sqrt(np.diag(covariance).clip(0)), table.index)
    cv = cv[cv >= _SMALLEST_CV]
    correlation = (covariance.loc[cv.index, cv.index] / np.outer(cv, cv)).clip(-1, 1)
    return Errors(
        f"the standard errors in {report.path.name}" + (f" and {covar.name}" if covar else ""),
        {str(name): float(value) for name, value in cv.items()},
        correlation if covar else None,
    )


def cohorts(run: SynthesisRun, recruitment: SynthesisRecruitment) -> dict[int, str]:
    """By age in the start year, the label of that cohort's recruits. The plus group has none."""
    first = run.start - recruitment.lag + run.first_age
    return {age: f"Recr_{first - age}" for age in run.ages[:-1]}


def mortality_label(report: Report, sex: str) -> str | None:
    """The parameter that scales a sex's M at all ages, if there is just one."""
    labels = report.labels(rf"NatM.*_{sex}_GP_\d+$")
    return labels[0] if len(labels) == 1 else None


def _elasticities(recruitment: SynthesisRecruitment) -> dict[str, dict[str, float]]:
    """The relative change in each of the curve's parameters, for one in each estimate."""
    step = 1e-6
    estimates = recruitment.estimates
    changed = {
        label: recruitment.parameters(estimates | {label: value * (1 + step)})
        for label, value in estimates.items()
    }
    return {
        name: {label: round((new[name] / value - 1) / step, 4) for label, new in changed.items()}
        for name, value in recruitment.curve.parameters.items()
        if value
    }


def _correlations(report: Report, path: Path, used: Mapping[str, ReportedValue]) -> Array:
    text = report.beside(path)
    size = re.search(r"(?m)^\s*\d+[ \t]+(\d+)\s*\n\s*active-i", text)
    last = text.rstrip().rpartition("\n")[2].split()
    if size and last[:2] != [size[1], str(int(size[1]) - 1)]:
        raise InputError(f"{path}: is cut short before the last of its {size[1]} quantities")
    table = ReportTable(path, "its correlations", ["label-i", "label-j", "corr"], [])
    rows = {}
    for number, line in enumerate(text.split("\n"), 1):
        cells = line.split()
        if len(cells) == 9 and newest_label(cells[6]) in used:
            rows[newest_label(cells[6]), newest_label(cells[7])] = ReportRow(number, cells[6:])

    def stated(first: str, second: str) -> float:
        row = rows.get((first, second)) or rows.get((second, first))
        if row is None:
            raise InputError(
                f"{path}: has no row for {first} and {second}, so it is cut short, or is not of "
                f"the same run as {report.path.name}. Replace it or remove it"
            )
        return table.number(row, "corr")

    for label, estimate in used.items():
        error = stated(label, "_")
        if not np.isclose(error, estimate.error, rtol=1e-3, atol=0):
            raise InputError(
                f"{path}: line {rows[label, '_'].line}: the standard error of {label} is "
                f"{error:g}, but {estimate.error:g} in {report.path.name}, so they are of two "
                "runs. Replace it or remove it"
            )
    return np.array([[1.0 if a == b else stated(a, b) for a in used] for b in used])
