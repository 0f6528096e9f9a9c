"""The conditions of each year."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from operating_models.biology import episodes
from operating_models.biology.recruitment import Recruitment
from operating_models.biology.survey import pack_survey
from operating_models.biology.variation import lognormal, resample
from operating_models.declaration import Array
from operating_models.model import Conditions, Parameters
from operating_models.south_africa.sardine_scoping.lengths import pack_lengths
from operating_models.south_africa.sardine_scoping.parameters import SEASONS
from operating_models.tiles import Tiles, pack, pack_constants

COASTS = ("west", "south")
_SURVEYS = ("survey", "recruit_survey")
_RESAMPLED = ("wts_movement", "west_recruit_share", "large_sardine_share", "small_sardine_share")
_FLEET = (
    "south_west_wts_weighting",
    "north_west_cts_weighting",
    "south_west_share",
    "catch_cap",
    "sardine_uptake",
)
_MOVEMENT = ("cts_movement", "older_movement", "movement_slope", "movement_reference")


class ScopingYear(NamedTuple):
    """A year's conditions."""

    lengths: Tiles
    fleet: Tiles
    estimates: Tiles
    surveys: tuple[Tiles, ...]
    """November's in the west and the south, then the recruit survey's."""
    survival: Tiles
    next_survival: Tiles
    """The fourth quarter has the next year's natural mortality (A1, A10)."""
    luck: Tiles
    curves: tuple[Array, ...]
    forms: tuple[int, ...]


def mortality(p: Parameters) -> tuple[Array, Array, Array]:
    """Natural mortality of CTS, west WTS and south WTS, at age 0 and at older ages (Table A1)."""
    young = p["cts_juvenile_mortality"] + p["wts_juvenile_difference"]
    south = np.array([young, young - p["wts_adult_difference"]])
    cts = np.array([p["cts_juvenile_mortality"], p["cts_adult_mortality"]])
    return cts, south + p["wts_west_difference"], south


def _survival(p: Parameters) -> Tiles:
    """By stock, coast and stage. CTS in the south are lost whatever their mortality there."""
    cts, west, south = mortality(p)
    rates = np.array([[cts, cts], [west, south]])
    return pack_constants(eighth=np.exp(rates / -8), month=np.exp(rates[:, :, 0] / -12))


def _fleet(p: Parameters) -> Tiles:
    return pack_constants(
        season=np.array([p[name] for name in SEASONS]), **{n: p[n] for n in _FLEET}
    )


def _estimates(p: Parameters) -> Tiles:
    biases = {f"{s}_bias": np.array([p[f"{c}_{s}_bias"] for c in COASTS]) for s in _SURVEYS}
    return pack_constants(**biases, **{name: p[name] for name in _MOVEMENT})


def _surveys(p: Parameters) -> tuple[Tiles, ...]:
    return tuple(pack_survey(p, f"{c}_{s}", p["survey_bias_cv"]) for s in _SURVEYS for c in COASTS)


def _luck(conditions: Conditions, deviations: Mapping[str, list[Array]]) -> list[dict[str, Array]]:
    """Each year's random values, before any pulses are added."""
    noise = conditions.noise
    by_year = conditions.parameters
    errors = {s: np.stack([noise.normal(f"{c}_{s}") for c in COASTS], axis=1) for s in _SURVEYS}
    given = [name for name in _RESAMPLED if any(f"past_{name}" in p for p in by_year)]
    uniform = {name: noise.uniform(f"past_{name}") for name in given}
    ones = np.ones_like(by_year[0]["catch_cap"])
    years = []
    for y, p in enumerate(by_year):
        luck = {"recruitment": np.array([by_stock[y] for by_stock in deviations.values()])}
        luck |= {name: values[y] for name, values in errors.items()}
        for name in _RESAMPLED:
            past = p.get(f"past_{name}")
            luck[name] = ones if past is None else resample(past, uniform[name][y])
        years.append(luck | {"wts_pulse": 0 * ones, "pulse_recruits": ones, "pulse_hinge": ones})
    return years


def _add_pulses(conditions: Conditions, luck: list[dict[str, Array]]) -> None:
    sizes = conditions.noise.normal("pulse_size")
    pulses = episodes.in_pulse(conditions)
    for year, p, size, pulse in zip(luck, conditions.parameters, sizes, pulses, strict=True):
        median = p["pulse_recruits"] * p["wts_recruitment_multiplier"]
        usual = year["west_recruit_share"]
        year["wts_pulse"] = pulse.astype(float)
        year["pulse_hinge"] = p["pulse_hinge"]
        year["pulse_recruits"] = lognormal(median, p["pulse_sd"], size)
        year["west_recruit_share"] = np.where(pulse, p["pulse_west_share"], usual)


def make_years(recruitment: Mapping[str, Recruitment], conditions: Conditions) -> list[ScopingYear]:
    """The conditions at the start and in each year, with any pulses and regimes."""
    first = conditions.parameters[0]
    last = conditions.after or conditions.parameters[-1]
    curves = {}
    deviations = {}
    for stock, form in recruitment.items():
        residual = form.last_residual(first)
        curves[stock], deviations[stock] = form.projected(conditions, stock, residual)
    if "regime_switch_probability" in first:
        other = episodes.in_other_regime(conditions)
        for stock, usual in deviations.items():
            factors = episodes.factors(conditions, f"{stock}_regime_multiplier", other)
            deviations[stock] = list(map(np.multiply, usual, factors))
    luck = _luck(conditions, deviations)
    if "pulse_probability" in first:
        _add_pulses(conditions, luck)
    survival = conditions.derive(_survival)
    forms = tuple(form.code for form in recruitment.values())
    return [
        ScopingYear._make((*parts, forms))
        for parts in zip(
            conditions.derive(pack_lengths),
            conditions.derive(_fleet),
            conditions.derive(_estimates),
            conditions.derive(_surveys),
            survival,
            [*survival[1:], _survival(last)],
            [pack(**year) for year in luck],
            zip(*curves.values(), strict=True),
            strict=True,
        )
    ]
