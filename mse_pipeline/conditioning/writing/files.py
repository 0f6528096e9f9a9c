"""What a fit leaves in its folder."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse_pipeline.conditioning.equations.handover import history, is_general
from mse_pipeline.conditioning.fitting.checks import Finding, findings
from mse_pipeline.conditioning.fitting.results import Drawn, VariantFit
from mse_pipeline.conditioning.reading.assessment_file import AssessmentPlan
from mse_pipeline.errors import abridged
from mse_pipeline.inputs import Provenance, replacing

_LEADING = ("chain", "draw")
UNITS = {
    "recruits": "billion",
    "recruits_at_survey": "billion",
    "survey_residual": "1",
    "recruit_survey_residual": "1",
}
"""The other series are in kt."""


def needed_options(plan: AssessmentPlan, fit: VariantFit) -> dict[str, int | str]:
    """Those that a study's model must have."""
    settings = fit.variant.model.settings
    own, (name, survey) = settings.model_dump(), next(iter(settings.indices.items()))
    if not is_general(fit.variant.model, plan.file.projection):
        key = "components" if "components" in own else "recruitment"
        return {
            {"components": "sardine_stocks", "recruitment": "anchovy_recruitment"}[key]: own[key]
        }
    form = own["recruitment"].replace("free", "hockey_stick")
    return {
        "first_age": 0,
        "oldest_age": settings.oldest,
        "recruitment": form,
        **({} if form == "hockey_stick" else {"curve_from": "coefficients"}),
        "mean_curve": False,
        "survey_unit": next(iter(survey.units)),
        "survey_lag": int(settings.elapsed(name) < 1),  # which the history's years assume
    }


def provenance(plan: AssessmentPlan, fit: VariantFit, drawn: Drawn) -> Provenance:
    settings, years = fit.variant.model.settings, fit.variant.model.years
    notes = [
        f"Fitted by mse condition: {plan.name}, {fit.variant.name}, {years[0]}-{years[-1]}.",
        plan.file.data_origin,
    ]
    notes += [f"NOT CONVERGED: {'; '.join(fit.faults)}."] * bool(fit.faults)
    if faults := dict.fromkeys(each.check for each in findings(fit) if each.is_fault):
        notes.append(f"Its checks give warnings on: {', '.join(faults)}.")
    notes += [f"{len(fit.shortfalls)} catches cannot be supplied in full."] * bool(fit.shortfalls)
    catch = fit.variant.model.data.catch
    if unfished := [str(year) for k, year in enumerate(years) if not catch[:, k].any()]:
        notes.append(f"It takes the catch to be 0 in {abridged(unfished)}.")
    (name, survey), season_start = next(iter(settings.indices.items())), 1
    needs = needed_options(plan, fit)
    if is_general(fit.variant.model, plan.file.projection):
        notes.append(f"Its survey is {name}.")
        if (season_start := settings.season_start) != 1:
            notes.append(f"Its years start in month {season_start} of the year before.")
    elif (settings.season_start, survey.month) != (11, 11):
        notes.append(
            f"Its seasons start in month {settings.season_start} and its survey is in month "
            f"{survey.month:g}, but the projections take both for November."
        )
    series = {key: each.reshape(-1, *each.shape[2:]) for key, each in drawn.series.items()}
    past = history(fit.variant.model, plan.file.projection, series)
    areas = list(settings.areas)
    if fit.paired and plan.joint:
        notes.append(plan.joint.provenance.origin)
        needs, areas = needs | plan.joint.provenance.needs, [*areas, "anchovy"]
        past |= plan.joint.provenance.history
    origin = " ".join(filter(None, notes))
    return Provenance(
        origin=origin,
        start_year=years[-1] + 1,
        needs=needs,
        never={"mean_curves": areas},
        history=past,
        assumes={"biomass": "true"} if fit.variant.model.species == "sardine" else {},
        season_start=season_start,
    )


def write_draws(plan: AssessmentPlan, fit: VariantFit, drawn: Drawn, folder: Path) -> None:
    about, (chains, draws) = provenance(plan, fit, drawn), drawn.stats["lp"].shape
    columns = {name: each.ravel() for name, each in (drawn.columns | fit.paired).items()}
    frame = pd.DataFrame({"chain": np.repeat(np.arange(1, chains + 1), draws), **columns})
    with replacing(folder / "posterior.csv", [".csv"]) as draft:
        draft.write_text(about.line + frame.to_csv(index=False, lineterminator="\n"), "utf-8")
    model, parameters = fit.variant.model, fit.variant.parameters
    leading = {"chain": np.arange(chains), "draw": np.arange(draws)}
    labels: dict[str, Any] = {
        dim: list(values)
        for name in drawn.parameters
        for dim, values in parameters[name].dims.items()
    }
    series = {
        name: (
            (*_LEADING, "area", "cohort" if name == "recruits" else "year"),
            each,
            {"units": UNITS.get(name, "kt")},
        )
        for name, each in drawn.series.items()
    }
    axes = {
        "area": list(model.settings.areas),
        "year": list(model.years),
        "cohort": list(model.cohorts),
    }
    attrs = {
        "origin": about.origin,
        "converged": int(not fit.faults),
        "season_start": model.settings.season_start,
        "inference_library": "numpyro",
    }
    groups = {
        "posterior": xr.Dataset(
            {
                name: ((*_LEADING, *parameters[name].dims), each)
                for name, each in drawn.parameters.items()
            },
            leading | labels,
            attrs,
        ),
        "sample_stats": xr.Dataset(
            {name: (_LEADING, each) for name, each in drawn.stats.items()}, leading
        ),
        "series": xr.Dataset(series, leading | axes, attrs),
    }
    with replacing(folder / "fit.nc", [".nc"]) as draft:
        xr.DataTree.from_dict(groups).to_netcdf(draft, engine="h5netcdf")


def contributions(fits: Sequence[VariantFit]) -> pd.DataFrame:
    rows = {fit.variant.name: fit.contributions | {"converged": not fit.faults} for fit in fits}
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="variant"))


def series_at_modes(fits: Sequence[VariantFit]) -> pd.DataFrame:
    names = ("biomass", "spawning_biomass", "recruits", "catch", "loss_to_predation")
    rows = [
        (fit.variant.name, area, year, name, value)
        for fit in fits
        for name in names
        if name in fit.mode.state
        for area, values in zip(fit.variant.model.settings.areas, fit.mode.state[name], strict=True)
        for year, value in zip(fit.variant.model.years, values, strict=False)
    ]
    frame = pd.DataFrame(rows, columns=["variant", "component", "year", "series", "value"])
    return frame.pivot_table(
        "value", ["variant", "component", "year"], "series", sort=False
    ).reset_index()


def parameters_at_modes(fits: Sequence[VariantFit]) -> pd.DataFrame:
    columns: dict[str, dict[str, float]] = {fit.variant.name: {} for fit in fits}
    for fit in fits:
        for name, each in fit.variant.parameters.items():
            for index in np.ndindex(each.shape):
                value = float(fit.mode.parameters[name][index])
                columns[fit.variant.name][each.element(name, index)] = value
    return pd.DataFrame(columns).rename_axis("parameter")


def write_tables(fits: Sequence[VariantFit], folder: Path) -> None:
    for name, frame in {
        "contributions": contributions(fits).reset_index(),
        "diagnostics": pd.DataFrame(
            [(fit.variant.name, *each) for fit in fits for each in findings(fit)],
            columns=["variant", *Finding._fields],
        ),
        "mode-series": series_at_modes(fits),
        "mode-parameters": parameters_at_modes(fits).reset_index(),
    }.items():
        with replacing(folder / f"{name}.csv", [".csv"]) as draft:
            frame.to_csv(draft, index=False, lineterminator="\n")
