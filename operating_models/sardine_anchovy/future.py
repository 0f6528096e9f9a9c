"""All that does not depend on fishing, worked out once for a block and shared by its procedures."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from operating_models.biology import components
from operating_models.biology.mortality import Mortality, annual_mortality, for_each_year
from operating_models.biology.recruitment import Recruitment
from operating_models.biology.survey import pack_survey
from operating_models.biology.variation import correlate, lognormal, resample
from operating_models.declaration import Array
from operating_models.kernel import spliced
from operating_models.model import Conditions, Parameters
from operating_models.sardine_anchovy import parameters
from operating_models.sardine_anchovy.first_recruits import first_recruits
from operating_models.sardine_anchovy.timing import SURVEY_TIMING, pulse, survival_to_survey
from operating_models.tiles import Tile, Tiles, pack, pack_constants, tile

_FLEET = (
    "early_small_sardine_share",
    "catch_cap",
    "adult_anchovy_share",
    "early_juvenile_anchovy_share",
    "early_allowance_share",
    "june_anchovy_share",
    "late_anchovy_share",
    "may_bycatch_factor",
    "may_ratio_cap",
    "monthly_ratio_cap",
    "recruit_ratio_cap",
    "west_share_ceiling",
    "west_share_slope",
    "movement_ceiling",
    "movement_slope",
    "south_spawners_to_west",
    "sardine_west_share",
)


@dataclass(frozen=True)
class Structure:
    sardine: tuple[str, ...]
    recruitment: Mapping[str, Recruitment]
    moves_with_biomass: bool
    inverse_west_share: bool


class Stock(NamedTuple):
    """A stock's conditions in one year: tiles, or within a kernel one tile of each."""

    biology: Tile
    survey: Tile
    recruit_survey: Tile
    estimates: Tile
    survival: Tile
    luck: Tile
    form: int


class Year(NamedTuple):
    """With a single sardine stock, `west` is that stock and `south` is not used."""

    west: Stock
    south: Stock
    anchovy: Stock
    fleet: Tile
    luck: Tile
    two_stocks: bool
    moves_with_biomass: bool
    inverse_west_share: bool


@spliced
def _stock_tile(stock: Stock, t: int) -> Stock:
    return Stock(
        tile(stock.biology, t),
        tile(stock.survey, t),
        tile(stock.recruit_survey, t),
        tile(stock.estimates, t),
        tile(stock.survival, t),
        stock.luck[t],
        stock.form,
    )


@spliced
def year_tile(year: Year, t: int) -> Year:
    return Year(
        _stock_tile(year.west, t),
        _stock_tile(year.south, t),
        _stock_tile(year.anchovy, t),
        tile(year.fleet, t),
        year.luck[t],
        year.two_stocks,
        year.moves_with_biomass,
        year.inverse_west_share,
    )


def make_years(structure: Structure, conditions: Conditions) -> tuple[dict[str, Array], list[Year]]:
    """Each stock's starting numbers, and the conditions at the start (index 0) and in each year."""
    p = conditions.parameters[0]
    rates = {species: annual_mortality(species, conditions) for species in ("sardine", "anchovy")}
    survival = {
        species: for_each_year(partial(_survival, species), rates[species]) for species in rates
    }
    november = _survey_errors(structure, conditions, "survey")
    may = _survey_errors(structure, conditions, "recruit_survey")
    spawners = components.first_spawners(structure.recruitment, p)
    numbers, stocks = {}, {}
    for name, recruitment in structure.recruitment.items():
        species, stream = "anchovy" if name == "anchovy" else "sardine", parameters.stream_of(name)
        recruits, residual = first_recruits(
            name, recruitment, conditions, spawners[name], rates[species][0].juvenile
        )
        numbers[name] = np.vstack([recruits, p[f"{name}_numbers"]])
        errors = november[name], may[name], recruitment.projected(conditions, stream, residual)
        luck = [
            pack(survey=a, recruit_survey=b, recruitment=c) for a, b, c in zip(*errors, strict=True)
        ]
        constants = conditions.derive(partial(_constants, name, recruitment))
        stocks[name] = [
            Stock(*each, survival[species][y], luck[y], recruitment.code)
            for y, each in enumerate(constants)
        ]
    flags = len(structure.sardine) == 2, structure.moves_with_biomass, structure.inverse_west_share
    by_year = zip(
        stocks[structure.sardine[0]],
        stocks[structure.sardine[-1]],
        stocks["anchovy"],
        conditions.derive(_fleet),
        _fleet_luck(structure, conditions),
        strict=True,
    )
    return numbers, [Year(*parts, *flags) for parts in by_year]


def _constants(
    name: str, recruitment: Recruitment, p: Parameters
) -> tuple[Tiles, Tiles, Tiles, Tiles]:
    weight = p[f"{name}_weight"]
    none = np.zeros_like(weight[:1])
    biology = pack_constants(
        weight=weight,
        spawning_weight=components.spawning_weight(name, p),
        catch_weight=p[f"{name}_catch_weight"],
        selectivity=np.vstack([none, p.get(f"{name}_selectivity", none)]),
    )
    bias_cv = 0.0 if name == "anchovy" else p["sardine_survey_bias_cv"]
    estimates = pack_constants(
        curve=recruitment.coefficients(p),
        survey_bias=p[f"{name}_survey_bias"],
        recruit_survey_bias=p[f"{name}_recruit_survey_bias"],
    )
    november, may = (
        pack_survey(p, f"{name}_{each}", bias_cv) for each in ("survey", "recruit_survey")
    )
    return biology, november, may, estimates


def _fleet(p: Parameters) -> Tiles:
    """Parameters that the options leave unused are 0, so that one compiled kernel serves all."""
    unused = np.zeros_like(p["catch_cap"])
    return pack_constants(**{name: p.get(name, unused) for name in _FLEET})


def _survival(species: str, rate: Mortality) -> Tiles:
    """Sardine are caught at mid-year (A.1); anchovy on 15 July and, adults, on 1 April (A.2)."""
    juvenile, adult = ((8.5, 3.5), (5, 7)) if species == "anchovy" else ((6, 6), (6, 6))
    return pack_constants(
        to_survey=survival_to_survey(species, rate.juvenile, SURVEY_TIMING),
        juvenile=pulse(rate.juvenile, *juvenile),
        adult=pulse(rate.adult, *adult),
    )


def _survey_errors(
    structure: Structure, conditions: Conditions, survey: str
) -> dict[str, list[Array]]:
    """Anchovy's errors are correlated with those of the west or the single stock (A.28, A.31)."""
    errors = {
        name: list(conditions.noise.normal(f"{parameters.stream_of(name)}_{survey}"))
        for name in structure.recruitment
    }
    correlation = [p[f"{survey}_correlation"] for p in conditions.parameters]
    errors["anchovy"] = list(
        map(correlate, errors[structure.sardine[0]], errors["anchovy"], correlation)
    )
    return errors


def _fleet_luck(structure: Structure, conditions: Conditions) -> list[Tiles]:
    """Each month's bycatch error follows the one before (A.11, A.15, A.16, A.18, A.19)."""
    noise, by_year = conditions.noise, conditions.parameters
    normal = [noise.normal(f"bycatch_{period}") for period in parameters.PERIODS]
    uniform = noise.uniform("small_sardine_share")
    west_share = movement = [np.zeros(uniform.shape[1])] * len(by_year)
    if len(structure.sardine) == 2:
        west_share = _odds_errors(conditions, "west_share")
        if structure.moves_with_biomass:
            movement = _odds_errors(conditions, "movement")
        else:
            past = [p["past_movement"] for p in by_year]
            movement = list(map(resample, past, noise.uniform("past_movement")))
    years = []
    for y, p in enumerate(by_year):
        errors = [normal[0][y]]
        for fresh, correlation in zip(normal[1:], p["bycatch_correlation"], strict=True):
            errors.append(correlate(errors[-1], fresh[y], correlation))
        low, high = p["small_sardine_share_low"], p["small_sardine_share_high"]
        years.append(
            pack(
                bycatch=np.array(
                    list(map(lognormal, p["bycatch_constant"], p["bycatch_sd"], errors))
                ),
                small_sardine_share=low + (high - low) * uniform[y],
                west_share_odds=west_share[y],
                movement=movement[y],  # the share that moves, or with MoveB the error in its odds
                older_movement=p.get("older_movement", low),
            )
        )
    return years


def _odds_errors(conditions: Conditions, name: str) -> list[Array]:
    """exp(xi): an error on the logit scale multiplies the odds."""
    normal = conditions.noise.normal(name)
    one = np.ones(normal.shape[1])
    return [
        lognormal(one, p[f"{name}_sd"], row)
        for p, row in zip(conditions.parameters, normal, strict=True)
    ]
