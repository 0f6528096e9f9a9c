"""A stock that is counted each November: its conditions in each year, its spawning and surveys."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from operating_models.biology import components
from operating_models.biology.mortality import Mortality, annual_mortality, for_each_year
from operating_models.biology.pulse import weigh
from operating_models.biology.recruitment import Recruitment, recruit_into
from operating_models.biology.survey import observe, pack_survey
from operating_models.biology.variation import correlate
from operating_models.declaration import Array
from operating_models.kernel import spliced, stage
from operating_models.model import Conditions, Parameters
from operating_models.south_africa.sardine_anchovy.first_recruits import first_recruits
from operating_models.south_africa.sardine_anchovy.parameters import stream_of
from operating_models.south_africa.sardine_anchovy.timing import pulse, survival_to_survey
from operating_models.tiles import Tile, Tiles, pack, pack_constants, repeating, tile


class NovemberStock(NamedTuple):
    """A stock's conditions in one year: tiles, or within a kernel one tile of each."""

    biology: Tile
    survey: Tile
    recruit_survey: Tile
    estimates: Tile
    survival: Tile
    luck: Tile
    curve: Array
    form: int


@spliced
def stock_tile(stock: NovemberStock, t: int) -> NovemberStock:
    """The conditions of tile `t`."""
    return NovemberStock(
        tile(stock.biology, t),
        tile(stock.survey, t),
        tile(stock.recruit_survey, t),
        tile(stock.estimates, t),
        tile(stock.survival, t),
        stock.luck[t],
        repeating(stock.curve, t),
        stock.form,
    )


@stage
def spawn(stock: NovemberStock, spawners: Array, numbers: Array, reported: Array) -> None:
    """Add the recruits of these spawners as age 0 (A.4)."""
    recruit_into(stock.form, stock.curve, spawners, stock.luck.recruitment, numbers, reported)


@stage
def see_biomass(stock: NovemberStock, numbers: Array, biomass: Array, estimate: Array) -> None:
    """Total biomass, with age 0, and its survey (A.28)."""
    weigh(numbers, stock.biology.weight, biomass)
    observe(biomass, stock.survey, stock.estimates.survey_bias, stock.luck.survey, estimate)


@stage
def see_recruits(stock: NovemberStock, recruits: Array, estimate: Array) -> None:
    """Survey the recruits (A.31)."""
    bias = stock.estimates.recruit_survey_bias
    observe(recruits, stock.recruit_survey, bias, stock.luck.recruit_survey, estimate)


def make_stocks(
    stocks: Mapping[str, Recruitment],
    conditions: Conditions,
    timing: float,
    factors: Sequence[Array] = (),
) -> tuple[dict[str, Array], dict[str, list[NovemberStock]]]:
    """Each stock's starting numbers, and its conditions at the start (index 0) and in each year.

    The recruit survey is `timing` months after 1 May. Any `factors` scale each year's recruits.
    """
    p = conditions.parameters[0]
    species_of = {name: "anchovy" if name == "anchovy" else "sardine" for name in stocks}
    rates = {}
    survival = {}
    for species in set(species_of.values()):
        rates[species] = annual_mortality(species, conditions)
        survival[species] = for_each_year(partial(_survival, species, timing), rates[species])
    november, may = (_survey_errors(stocks, conditions, s) for s in ("survey", "recruit_survey"))
    spawners = components.first_spawners(stocks, p)
    numbers = {}
    years = {}
    for name, recruitment in stocks.items():
        species = species_of[name]
        stream = stream_of(name)
        recruits, residual = first_recruits(
            name, recruitment, conditions, spawners[name], rates[species][0].juvenile
        )
        numbers[name] = np.vstack([recruits, p[f"{name}_numbers"]])
        curves, deviations = recruitment.projected(conditions, stream, residual)
        if factors:
            deviations = list(map(np.multiply, deviations, factors))
        luck = [
            pack(survey=a, recruit_survey=b, recruitment=c)
            for a, b, c in zip(november[stream], may[stream], deviations, strict=True)
        ]
        years[name] = [
            NovemberStock(*constants, survival[species][y], luck[y], curves[y], recruitment.code)
            for y, constants in enumerate(conditions.derive(partial(_constants, name)))
        ]
    return numbers, years


def _constants(name: str, p: Parameters) -> tuple[Tiles, Tiles, Tiles, Tiles]:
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
        survey_bias=p[f"{name}_survey_bias"],
        recruit_survey_bias=p[f"{name}_recruit_survey_bias"],
    )
    november = pack_survey(p, f"{name}_survey", bias_cv)
    may = pack_survey(p, f"{name}_recruit_survey", bias_cv)
    return biology, november, may, estimates


def _survival(species: str, timing: float, rate: Mortality) -> Tiles:
    """Sardine are caught at mid-year (A.1); anchovy on 15 July and, adults, on 1 April (A.2)."""
    juvenile, adult = ((8.5, 3.5), (5, 7)) if species == "anchovy" else ((6, 6), (6, 6))
    return pack_constants(
        to_survey=survival_to_survey(species, rate.juvenile, timing),
        juvenile=pulse(rate.juvenile, *juvenile),
        adult=pulse(rate.adult, *adult),
    )


def _survey_errors(
    stocks: Mapping[str, Recruitment], conditions: Conditions, survey: str
) -> dict[str, list[Array]]:
    """By stream. Anchovy's are correlated with the west's, or the single stock's (A.28, A.31)."""
    streams = dict.fromkeys(("west", *map(stream_of, stocks)))
    errors = {stream: list(conditions.noise.normal(f"{stream}_{survey}")) for stream in streams}
    correlation = [p[f"{survey}_correlation"] for p in conditions.parameters]
    errors["anchovy"] = list(map(correlate, errors["west"], errors["anchovy"], correlation))
    return errors
