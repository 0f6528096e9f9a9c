"""A finished run of Stock Synthesis 3.24 or 3.30."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from mse_pipeline.errors import InputError, abridged
from mse_pipeline.importing.description import (
    BIOLOGY,
    FISHERY,
    Assessment,
    Choices,
    Decided,
    Forecast,
)
from mse_pipeline.importing.formats.stock_synthesis.fixed import FixedFishing
from mse_pipeline.importing.formats.stock_synthesis.mcmc import posterior
from mse_pipeline.importing.formats.stock_synthesis.rates import years_of
from mse_pipeline.importing.formats.stock_synthesis.recruitment import SynthesisRecruitment
from mse_pipeline.importing.formats.stock_synthesis.report import Report, find
from mse_pipeline.importing.formats.stock_synthesis.run import SynthesisRun
from mse_pipeline.importing.formats.stock_synthesis.source_f import source_f
from mse_pipeline.importing.formats.stock_synthesis.uncertainty import standard_errors
from operating_models.declaration import Array


def recognises(source: Path) -> bool:
    """Whether it is a report of Stock Synthesis, or the folder of a run."""
    if source.is_dir():
        return any(find(source, name) for name in ("Report.sso", "starter.ss"))
    return source.name.lower().endswith((".sso", ".sso.gz"))


def read(source: Path, choices: Choices) -> Assessment:
    """Read a run, with its forecast and its MCMC or standard errors."""
    for name in ("variable", "numbers", "fishing_mortality"):
        if getattr(choices, name) is not None:
            option = name.replace("_", "-")
            raise InputError(f"{source}: --{option} does not apply to a Stock Synthesis run")
    path = find(source, "Report.sso") if source.is_dir() else source
    if not path:
        raise InputError(f"{source}: has no Report.sso. Run Stock Synthesis there first")
    run = SynthesisRun(Report(path), choices.numbers_in or "thousands")
    recruitment = SynthesisRecruitment(run)
    years = years_of(run)
    unit = _spawning_unit(run, years)
    surplus = recruitment.settle(years)
    base = years.sel(year=run.base_year)

    numbers = run.numbers(run.base_year)
    numbers[:, 0] /= surplus
    shares = numbers[:, 0] / numbers[:, 0].sum()
    if not run.ahead:
        numbers = _survivors(run, numbers, base)
        numbers[:, 0] = shares * recruitment.by_year.get(run.start, recruitment.by_year.iloc[-1])
    start = xr.DataArray(numbers, {"group": run.labels, "age": run.ages})

    ages = _mean_f_ages(run, choices)
    results = _results(run, recruitment)
    fixed = FixedFishing(run)
    bycatch = list(fixed.bycatch_fleets)
    past_f = _past_f(run, years.drop_sel(fleet=bycatch), shares, ages)
    history = results.loc[run.fitted].assign(fishing_mortality=past_f)
    decided = fixed.first_years()
    fishery, fleets = _fishery(run, years, len(decided))
    years = years.sel(fleet=fleets)
    forecast = _forecast(run, recruitment, start, years, results, decided) if run.ahead else None
    uncertainty = posterior(run, recruitment, numbers, base) or standard_errors(run, recruitment)
    units = "Stock Synthesis works in tonnes, kilograms and thousands of fish, so those were taken."
    if choices.numbers_in:
        units = f"Numbers are in {choices.numbers_in}, as was given, and weights in kilograms."
    if unit != "kt":
        units += (
            f" Spawning output is not a weight: it is the run's over {1 / run.biomass_scale:,g}."
        )
    biology = years[list(BIOLOGY)].sel(year=slice(None, run.base_year))
    return Assessment(
        name=path.resolve().parent.name,
        kind=f"Stock Synthesis {run.report.version}",
        files=tuple(run.report.files),
        units=units,
        start_year=run.start,
        numbers=start.where((start.age > run.first_age) | recruitment.is_estimated),
        recruit_share=xr.DataArray(shares, {"group": run.labels}),
        recruitment_lag=recruitment.lag,
        biology=choices.resampled(biology, slice(run.base_year, None)),
        start_biology=biology.tail(year=1),
        scale_is_guessed=choices.numbers_in is None,
        fishery=fishery.sel(fleet=fleets),
        history=history,
        mean_f_ages=ages,
        source_f=source_f(run),
        bycatch_fleets=fixed.bycatch_fleets,
        past_bycatch=fixed.catch.loc[run.fitted, bycatch].sum(axis=1),
        spawning_unit=unit,
        curve=recruitment.curve,
        uncertainty=uncertainty,
        forecast=forecast,
        assumed=tuple(run.assumed),
    )


def _survivors(run: SynthesisRun, numbers: Array, year: xr.Dataset) -> Array:
    run.assumed.append(
        f"The run has no forecast, so the stock starts from the survivors of {run.base_year}, "
        "and keeps that year's biology."
    )
    alive = numbers * np.exp(-(year.mortality + year.fishing.sum("fleet")).sum("season").to_numpy())
    older = np.roll(alive, 1, axis=1)
    older[:, -1] += alive[:, -1]
    return np.asarray(older)


def _spawning_unit(run: SynthesisRun, years: xr.Dataset) -> str:
    """The unit of spawning output: a weight, if an old female's is about her own weight."""
    oldest = years.sel(year=run.base_year).isel(group=0, age=-1)
    report = run.report
    eggs = {report.parameters[label].value for label in report.labels("Eggs")}
    by_weight = eggs <= {0, 1} or report.search("as read from wtatage")
    near = 0.3 * oldest.weight < oldest.spawning_output < 2 * oldest.weight
    return "kt" if by_weight and near else "output/1000"


def _mean_f_ages(run: SynthesisRun, choices: Choices) -> tuple[int, int] | None:
    if choices.mean_f:
        first, last = choices.mean_f
        if not run.first_age <= first <= last <= run.oldest:
            raise run.report.error(
                f"--mean-f {first}-{last} must lie within its ages, {run.first_age}-{run.oldest}"
            )
        return choices.mean_f
    stated = re.search(r"for_ages\D*(\d+)\D+(\d+)", run.report.f_basis)
    if not stated:
        return None
    return max(int(stated[1]), run.first_age), min(int(stated[2]), run.oldest)


def _results(run: SynthesisRun, recruitment: SynthesisRecruitment) -> pd.DataFrame:
    results = run.totals.assign(recruits=recruitment.by_year).loc[run.fitted + run.ahead]
    spawned = results["spawning_biomass"] > 0
    if not spawned.all():
        raise run.report.error(f"TIME_SERIES: has no SpawnBio for {spawned.idxmin()}")
    discards = (results["landings"] < results["catch"]).any()
    return results if discards else results.drop(columns="landings")


def _past_f(
    run: SynthesisRun, years: xr.Dataset, shares: Array, ages: tuple[int, int] | None
) -> Array:
    total = years.fishing.sel(year=run.fitted).sum(["fleet", "season"])
    if ages is None:
        return np.asarray(total.max(["group", "age"]))
    return np.asarray(total.sel(age=slice(*ages)).mean("age").to_numpy() @ shares)


def _fishery(run: SynthesisRun, years: xr.Dataset, decided: int) -> tuple[xr.Dataset, list[str]]:
    """The pattern of fishing that a projection keeps, and the fleets that still fish."""
    fishes = (years.fishing.sum(["season", "group", "age"]) > 0).to_pandas()
    fished = [year for year in (*run.fitted, *run.ahead[:1]) if fishes.loc[year].any()]
    if not fished:
        raise run.report.error("TIME_SERIES: no fleet has any F, so there is no fishery to project")
    year = fished[-1]
    if year != run.base_year:
        run.assumed.append(f"There is no F in {run.base_year}, so the fleets fish as in {year}.")
    active = fishes.loc[[year, *run.ahead]].any()
    # The forecast's own shares of F show only once its catches are no longer fixed.
    if 0 < decided < len(run.ahead) and fishes.loc[run.ahead[decided]].equals(active):
        year = run.ahead[decided]
    idle = [name for name in fishes.columns if not active[name]]
    if idle:
        run.assumed.append(f"Fleets with no F from {year} are left out: {abridged(idle, 20)}.")
    fleets = [name for name in fishes.columns if active[name]]
    late = [name for name in fleets if not fishes.loc[year, name]]
    if late:
        run.assumed.append(
            f"Fleets with no F in {year} fish only in the replay of the forecast: "
            f"{abridged(late, 20)}."
        )
    fishery = years[list(FISHERY)].sel(year=[year]).assign_coords(year=[run.base_year])
    return fishery, fleets


def _forecast(
    run: SynthesisRun,
    recruitment: SynthesisRecruitment,
    numbers: xr.DataArray,
    years: xr.Dataset,
    results: pd.DataFrame,
    decided: dict[int, Decided],
) -> Forecast:
    catches = {}
    if run.is_pope:
        run.assumed.append(
            "The run takes its catch in a pulse at mid-season (Pope's approximation). "
            "Here fishing is continuous, at the F that leaves the same survivors."
        )
        dead = run.series.groupby("year").sum() * run.biomass_scale
        fleets = {number: name for number, name in run.fleets.items() if name in years.fleet}
        catches = {
            year: {name: float(dead[f"dead(b):_{number}"][year]) for number, name in fleets.items()}
            for year in run.ahead
        }
    stated = recruitment.in_forecast()
    return Forecast(
        numbers,
        years.reindex(year=recruitment.replayed, method="ffill"),
        results.reindex(recruitment.replayed).assign(recruits=recruitment.by_year),
        recruits=stated.get("recruits"),
        curve_multiplier=stated.get("curve_multiplier"),
        catches=catches,
        decided=decided,
    )
