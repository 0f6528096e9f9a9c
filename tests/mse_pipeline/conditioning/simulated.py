"""Simulated data. Run as a module, this writes the examples' tables.

Anchovy's values are those of de Moor (2016b), Table 4. Of sardine's, recruitment, survey bias and
movement are those of the `sardine-anchovy` example; the papers print no growth or selectivity, so
those are assumed. All harvest rates, CVs and sample sizes are assumed.
"""

import numpy as np
import pandas as pd

from mse_pipeline.conditioning.equations.anchovy import Anchovy
from mse_pipeline.conditioning.equations.numerics import jax
from mse_pipeline.conditioning.equations.observations import Index, Observations
from mse_pipeline.conditioning.equations.sardine import Sardine
from mse_pipeline.conditioning.equations.settings import AnchovySettings, SardineSettings
from operating_models.south_africa.sardine_anchovy.parameters import PERIODS
from tests.studies import EXAMPLES

ANCHOVY = {
    "initial_numbers": (51.5, 142.3, 349.4),
    "steepness": 0.5,
    "capacity": 5261,
    "recruitment_variance": 0.69**2,
    "log_survey_bias": np.log(0.66),
    "recruit_coverage": 0.8,
    "recruit_extra_variance": 0.13,
    "asymptotic_length": 11.1,
    "growth_slope": 11.1 * 2.4,
    "age_at_zero": 0.09,
    "length_sd": (2.0, 1.3, 0.9),
    "survey_l50": 7.4,
    "survey_width": 0.3,
    "catch_slope": (-3.7, -1.7),
    "catch_l50": (6.7, 7.9, 6.7),
    "catch_decline": (-0.3, -0.8),
}


def sardine_values(model, rng):
    areas, years = model.settings.components, len(model.years)
    variance = np.array([0.82, 1.07])[:areas] ** 2
    return {
        "initial_numbers": np.array([[10, 2], [2, 1]])[:areas],
        "log_max_recruits": np.log([15.6, 3.25])[:areas] + variance / 2,
        "hinge_share": 0.03,
        "recruitment_variance": variance,
        "movement": rng.beta(1.5, 3.5, years),
        "older_movement": 0.31,
        "infection": rng.uniform(0.2, 0.6, len(model.infection_years)),
        "growth_rate": (1.0, 1.1)[:areas],
        "length_at_1": (13.5, 14.3)[:areas],
        "growth_to_3": (5.6, 5.9)[:areas],
        "timing_noise": rng.normal(0, 0.15, years - 1),
        "timing_correlation": 0.3,
        "length_sd": (2.2, 1.5, 1.1),
        "survey_l50": 8,
        "survey_width": 1.2,
        "small_fish_height": 0.1,
        "small_fish_length": rng.normal(10, 1, years),
        "small_fish_variance": 1.0,
        "catch_l50": (16.5, 16),
        "south_catch_l50": (17.5, 17),
        "catch_width": 0.9,
        "log_acoustic_bias": rng.normal(-0.310, 0.094),
        "recruit_coverage": 0.75,
        "south_coverage": 0.5,
        "survey_extra_variance": 0.02,
        "recruit_extra_variance": 0.05,
    }


def empty_model(kind, first_year=1984, last_year=2015, **settings):
    """With every series present, and no values in them yet."""
    settings = {"kind": kind, "first_year": first_year, **settings}
    own = (
        AnchovySettings(**settings)
        if kind == "anchovy"
        else SardineSettings(**{"recruitment": "hockey_stick", **settings})
    )
    data = Observations.none(own, years := range(first_year, last_year + 1))
    for each in (data.recruits.cv, data.biomass.cv, data.sampled):
        each[...] = 1
    return (Anchovy if kind == "anchovy" else Sardine)(own, years, data)


def simulate(model, seed, state_of=None):
    """Observations, the true parameters and the true state."""
    rng, settings, anchovy = np.random.default_rng(seed), model.settings, model.species == "anchovy"
    given, state_of = (
        ANCHOVY if anchovy else sardine_values(model, rng),
        state_of or jax.jit(model.state),
    )
    p = {n: e.spread(given[n]) if n in given else e.initial for n, e in model.parameters().items()}
    data, years = Observations.none(settings, model.years), np.array(model.years)
    shape = data.timing.shape
    rates = [0.03, 0.15, 0.25, 0.12] if anchovy else np.array([[[0.06]], [[0.02]]])[: shape[0]]
    fished = rates * rng.lognormal(0, 0.3, (*shape, 4))
    incidental = np.zeros_like(data.bycatch)
    incidental[0] = np.array([[0.002, 0.001], [0.005, 0], [0.02, 0], [0.005, 0]]) * (not anchovy)
    luck = rng.standard_normal((shape[0], shape[1] - 1))
    data = data._replace(timing=np.broadcast_to(rng.uniform(0.3, 1.4, shape[1]).round(2), shape))
    ones = {
        name: np.full_like(getattr(data, name), 1e-9)
        for name in ("catch", "bycatch", "catch_before")
    }
    data = data._replace(**ones)
    for _ in range(4 * len(years)):  # each pass settles at least one more quarter
        state = jax.device_get(state_of(p, data))
        variance = state["recruitment_variance"]
        median = np.log(state["expected_recruits"]) - variance / 2
        p["log_recruits"] = (median + luck * np.sqrt(variance)).reshape(p["log_recruits"].shape)
        catch = data.catch / state["need_catch"] * fished
        bycatch = np.maximum(data.bycatch / state["need_bycatch"] * incidental, 1e-9)
        before = (catch[..., 2] if anchovy else bycatch[..., 2, 0]) * data.timing / 3
        data = data._replace(catch=catch, bycatch=bycatch, catch_before=before)
    state = jax.device_get(state_of(p, data))

    def index(fitted, cv, extra, seen=True):
        cv = (cv * rng.lognormal(0, 0.2, fitted.shape)).round(3) * seen
        return Index(fitted * rng.lognormal(0, np.sqrt(cv**2 + extra), fitted.shape), cv)

    def shares(fitted, fish):
        return rng.multinomial(fish, fitted / fitted.sum(axis=-1, keepdims=True)) / fish

    extra = (
        p[f"{name}_extra_variance"][..., None] + model.acoustic_variance
        for name in ("survey", "recruit")
    )
    data = data._replace(
        biomass=index(
            state["fitted_biomass"],
            0.17 if anchovy else 0.3,
            next(extra).reshape(len(settings.surveys), -1, 1),
        ),
        recruits=index(
            state["fitted_recruits"], 0.2 if anchovy else 0.35, next(extra), years > years[0]
        ),
        eggs=index(state["spawning_biomass"], 0.3, 0, anchovy & (years < years[0] + 10)),
        survey_lengths=shares(state["fitted_survey_lengths"], 400),
        catch_lengths=shares(state["fitted_catch_lengths"], 250),
    )
    if "fitted_prevalence" in state:
        recent = -min(len(model.infection_years), 6)
        lengths = (
            state["fitted_survey_lengths"][0, :, recent:]
            @ settings.survey_lengths.groups(model.classes).T
        )
        lengths *= (model.classes >= 10) & (model.classes <= 20.5)
        data.sampled[:, recent:] = rng.multinomial(
            300, lengths / lengths.sum(axis=-1, keepdims=True)
        )
        data.infected[:, recent:] = rng.binomial(
            data.sampled[:, recent:].astype(int), state["fitted_prevalence"][:, recent:]
        )
    return data, p, state


def tables_of(model, data):
    """As a user would give them. A pooled group's fish are put in its first class."""
    settings, rows = model.settings, {}

    def add(table, area, year, **values):
        component = {"component": settings.areas[area]} if len(settings.areas) > 1 else {}
        rows.setdefault(table, []).append({"year": year, **component, **values})

    def calendar(survey, y):
        return model.years[y] - (settings.surveys[survey] > settings.season_start)

    for a, y in np.ndindex(data.timing.shape):
        year = model.years[y]
        for k, name in enumerate(settings.surveys):
            add(
                "surveys",
                a,
                calendar(name, y),
                survey=name,
                estimate=data.biomass.estimate[k, a, y],
                cv=data.biomass.cv[k, a, y],
            )
            for length, share in zip(
                settings.survey_lengths.lengths(model.classes),
                data.survey_lengths[k, a, y],
                strict=True,
            ):
                if share:
                    add(
                        "survey_lengths",
                        a,
                        calendar(name, y),
                        survey=name,
                        length=length,
                        number=round(share * 400),
                    )
        if data.eggs.cv[a, y]:
            add(
                "surveys",
                a,
                year,
                survey="eggs",
                estimate=data.eggs.estimate[a, y],
                cv=data.eggs.cv[a, y],
            )
        if data.recruits.cv[a, y]:
            timing = {"timing": data.timing[a, y], "catch_before": data.catch_before[a, y].round(6)}
            add(
                "surveys",
                a,
                year,
                survey="recruits",
                estimate=data.recruits.estimate[a, y],
                cv=data.recruits.cv[a, y],
                **timing,
            )
        for q in range(4):
            young = {f"bycatch_age_{k}": data.bycatch[a, y, q, k].round(6) for k in (0, 1)}
            add(
                "catches",
                a,
                year,
                quarter=q + 1,
                catch=data.catch[a, y, q],
                **(young if model.species == "sardine" else {}),
            )
            for length, share in zip(
                settings.catch_lengths.lengths(model.classes),
                data.catch_lengths[a, y, q],
                strict=True,
            ):
                if share:
                    add(
                        "catch_lengths",
                        a,
                        year,
                        quarter=q + 1,
                        length=length,
                        number=round(share * 250),
                    )
        for k in np.flatnonzero(data.sampled[a, y]):
            add(
                "prevalence",
                a,
                year,
                length=model.classes[k],
                sampled=data.sampled[a, y, k],
                infected=data.infected[a, y, k],
            )
    return rows


def write_tables(folder, tables):
    for name, rows in tables.items():
        text = pd.DataFrame(rows).to_csv(index=False, float_format="%.6g", lineterminator="\n")
        (folder / f"{name}.csv").write_text(f"# SIMULATED data, not observations\n{text}")


def bycatch_rows(sardine, anchovy, years):
    """Landings that follow A.41-A.47, with the constants of the `sardine-anchovy` example."""
    rng, rows = np.random.default_rng(3), []
    constants = dict(zip(PERIODS, (1.34, 1.32, 1.06, 0.58, 0.34, 0.24, 0.18), strict=True))
    for year in range(2002, 2012):
        y = years.index(year)
        for period, constant in constants.items():
            series, k = ("recruits", y - 1) if period == "jan_may" else ("recruits_at_survey", y)
            ratio = constant * sardine[series][0, k] / anchovy[series][0, k] * rng.lognormal(0, 0.9)
            landed = round(rng.lognormal(3.4, 0.5), 1)
            rows.append(
                {"year": year, "period": period, "anchovy": landed, "bycatch": landed * ratio}
            )
    return rows


if __name__ == "__main__":
    states = {}
    for kind in ("anchovy", "sardine"):
        data, _, states[kind] = simulate(model := empty_model(kind), seed=2015)
        tables = tables_of(model, data)
        if kind == "sardine":
            tables["bycatch"] = bycatch_rows(states["sardine"], states["anchovy"], model.years)
        (folder := EXAMPLES / f"{kind}-assessment").mkdir(exist_ok=True)
        write_tables(folder, tables)
