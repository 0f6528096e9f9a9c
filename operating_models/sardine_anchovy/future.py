"""All that does not depend on fishing, worked out once for a block and shared by its procedures."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from operating_models.biology.mortality import Mortality, annual_mortality
from operating_models.biology.recruitment import Recruitment
from operating_models.biology.survey import Survey, survey_from
from operating_models.biology.variation import correlate, lognormal, resample
from operating_models.declaration import Array
from operating_models.model import Conditions, Parameters
from operating_models.sardine_anchovy.parameters import PERIODS

SURVEY_TIMING = 0.5
"""Months from 1 May to the recruit survey (assumption 6)."""

Pulse = tuple[Array, Array]
"""Natural survival up to a pulse of catch, and from it."""


@dataclass(frozen=True)
class Structure:
    sardine: tuple[str, ...]
    recruitment: Mapping[str, Recruitment]
    moves_with_biomass: bool
    inverse_west_share: bool


class Biology(NamedTuple):
    weight: Array
    spawning_weight: Array
    """Of ages 1+."""
    catch_weight: Array
    survey: Survey
    recruit_survey: Survey


class Survival(NamedTuple):
    to_survey: Pulse
    juvenile: Pulse
    adult: Pulse


class StockYear(NamedTuple):
    biology: Biology
    survival: Survival
    survey_error: Array
    recruit_survey_error: Array


class FleetYear(NamedTuple):
    bycatch_factors: tuple[Array, ...]
    """k exp(sigma epsilon), for each of `PERIODS` (A.11, A.15, A.18)."""
    small_sardine_share: Array


def stream_of(stock: str) -> str:
    """The single stock takes the west's random numbers, so that the two hypotheses are paired."""
    return "west" if stock == "sardine" else stock


def biology_of(stock: str, p: Parameters) -> Biology:
    bias_cv = 0.0 if stock == "anchovy" else p["sardine_survey_bias_cv"]
    weight = p[f"{stock}_weight"]
    return Biology(
        weight,
        weight[1:] * p[f"{stock}_maturity"],
        p[f"{stock}_catch_weight"],
        survey_from(p, f"{stock}_survey", bias_cv),
        survey_from(p, f"{stock}_recruit_survey", bias_cv),
    )


def pulse(rate: Array, months_before: float, months_after: float) -> Pulse:
    return np.exp(rate * (-months_before / 12)), np.exp(rate * (-months_after / 12))


def survival_to_survey(species: str, rate: Array, timing: float) -> Pulse:
    """Juvenile sardine are caught half-way to the survey, and anchovy on 1 May (A.34)."""
    if species == "anchovy":
        return pulse(rate, 6, timing)
    return pulse(rate, (6 + timing) / 2, (6 + timing) / 2)


def _survival(species: str, rates: list[Mortality]) -> list[Survival]:
    """Sardine are caught at mid-year (A.1); anchovy on 15 July and, adults, on 1 April (A.2)."""
    juvenile, adult = ((8.5, 3.5), (5, 7)) if species == "anchovy" else ((6, 6), (6, 6))
    found = {
        key: Survival(
            survival_to_survey(species, rate.juvenile, SURVEY_TIMING),
            pulse(rate.juvenile, *juvenile),
            pulse(rate.adult, *adult),
        )
        for key, rate in {id(rate): rate for rate in rates}.items()
    }
    return [found[id(rate)] for rate in rates]


def stock_years(
    structure: Structure, conditions: Conditions
) -> tuple[dict[str, list[StockYear]], dict[str, Array]]:
    """Each stock's conditions at the start and in each year; and its first juvenile mortality."""
    rates = {species: annual_mortality(species, conditions) for species in ("sardine", "anchovy")}
    survival = {species: _survival(species, rates[species]) for species in rates}
    november, recruit = (
        _survey_errors(structure, conditions, survey) for survey in ("survey", "recruit_survey")
    )
    years, first_mortality = {}, {}
    for stock in structure.recruitment:
        species = "anchovy" if stock == "anchovy" else "sardine"
        biology = conditions.derive(partial(biology_of, stock))
        padded = [survival[species][0], *survival[species]]
        years[stock] = list(map(StockYear, biology, padded, november[stock], recruit[stock]))
        first_mortality[stock] = rates[species][0].juvenile
    return years, first_mortality


def _survey_errors(
    structure: Structure, conditions: Conditions, survey: str
) -> dict[str, list[Array]]:
    """Anchovy's errors are correlated with those of the west or the single stock (A.28, A.31)."""
    errors = {
        stock: list(conditions.noise.normal(f"{stream_of(stock)}_{survey}"))
        for stock in structure.recruitment
    }
    correlation = [p[f"{survey}_correlation"] for p in conditions.parameters]
    errors["anchovy"] = list(
        map(correlate, errors[structure.sardine[0]], errors["anchovy"], correlation)
    )
    return errors


def fleet_years(conditions: Conditions) -> list[FleetYear]:
    """Each month's bycatch error follows the one before (A.16, A.19)."""
    normal = [conditions.noise.normal(f"bycatch_{period}") for period in PERIODS]
    uniform = conditions.noise.uniform("small_sardine_share")
    years = []
    for year, p in enumerate(conditions.parameters):
        errors = [normal[0][year]]
        for fresh, correlation in zip(normal[1:], p["bycatch_correlation"], strict=True):
            errors.append(correlate(errors[-1], fresh[year], correlation))
        low, high = p["small_sardine_share_low"], p["small_sardine_share_high"]
        factors = tuple(map(lognormal, p["bycatch_constant"], p["bycatch_sd"], errors))
        years.append(FleetYear(factors, low + (high - low) * uniform[year]))
    return years


def odds_errors(conditions: Conditions, name: str) -> list[Array]:
    """exp(xi): an error on the logit scale multiplies the odds."""
    normal = conditions.noise.normal(name)
    one = np.ones(normal.shape[1])
    return [
        lognormal(one, p[f"{name}_sd"], row)
        for p, row in zip(conditions.parameters, normal, strict=True)
    ]


def resampled_movement(conditions: Conditions) -> list[Array]:
    past = [p["past_movement"] for p in conditions.parameters]
    return list(map(resample, past, conditions.noise.uniform("past_movement")))
