"""The conditions of each year."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from operating_models.biology.recruitment import Recruitment
from operating_models.biology.survey import pack_survey
from operating_models.biology.variation import resample
from operating_models.declaration import Array
from operating_models.model import Conditions, Parameters
from operating_models.sardine_scoping.lengths import pack_lengths
from operating_models.sardine_scoping.parameters import SEASONS
from operating_models.tiles import Tiles, pack, pack_constants

COASTS = ("west", "south")
_SURVEYS = ("survey", "recruit_survey")
_RESAMPLED = ("wts_movement", "west_recruit_share", "large_sardine_share")
_FLEET = ("south_west_wts_weighting", "north_west_cts_weighting", "south_west_share", "catch_cap")


class Year(NamedTuple):
    lengths: Tiles
    fleet: Tiles
    estimates: Tiles
    surveys: tuple[Tiles, ...]
    """November's in the west and the south, then the recruit survey's."""
    survival: Tiles
    next_survival: Tiles
    """The fourth quarter has the next year's natural mortality (A1, A10)."""
    luck: Tiles
    forms: tuple[int, ...]


def mortality(p: Parameters) -> tuple[Array, Array, Array]:
    """Of CTS, west WTS and south WTS, each at age 0 and at older ages (Table A1)."""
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


def make_years(recruitment: Mapping[str, Recruitment], conditions: Conditions) -> list[Year]:
    noise, by_year = conditions.noise, conditions.parameters

    def estimates(p: Parameters) -> Tiles:
        return pack_constants(
            curve=np.array([each.coefficients(p) for each in recruitment.values()]),
            cts_movement=p["cts_movement"],
            older_movement=p["older_movement"],
            **{
                f"{s}_bias": np.array([p[f"{coast}_{s}_bias"] for coast in COASTS])
                for s in _SURVEYS
            },
        )

    def surveys(p: Parameters) -> tuple[Tiles, ...]:
        return tuple(
            pack_survey(p, f"{c}_{s}", p["survey_bias_cv"]) for s in _SURVEYS for c in COASTS
        )

    deviations = [
        each.projected(conditions, stock, each.last_residual(by_year[0]))
        for stock, each in recruitment.items()
    ]
    errors = {s: np.stack([noise.normal(f"{c}_{s}") for c in COASTS], axis=1) for s in _SURVEYS}
    uniform = {name: noise.uniform(f"past_{name}") for name in _RESAMPLED}
    luck = [
        pack(
            recruitment=np.array([each[y] for each in deviations]),
            **{name: values[y] for name, values in errors.items()},
            **{name: resample(p[f"past_{name}"], uniform[name][y]) for name in _RESAMPLED},
        )
        for y, p in enumerate(by_year)
    ]
    survival = conditions.derive(_survival)
    return [
        Year._make((*parts, tuple(each.code for each in recruitment.values())))
        for parts in zip(
            conditions.derive(pack_lengths),
            conditions.derive(_fleet),
            conditions.derive(estimates),
            conditions.derive(surveys),
            survival,
            [*survival[1:], _survival(conditions.after or by_year[-1])],
            luck,
            strict=True,
        )
    ]
