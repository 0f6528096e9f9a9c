"""The model's parameters. Defaults are the published constants."""

from dataclasses import replace
from functools import partial
from typing import Literal

from operating_models.biology import growth
from operating_models.biology.components import SARDINE_UPTAKE, ages
from operating_models.biology.forms import PAST_YEAR
from operating_models.biology.mortality import RATE
from operating_models.biology.survey import survey_parameters
from operating_models.declaration import POSITIVE, SHARE, Dimension, Parameter, Range

CatchPattern = Literal["2006-2024", "2009-2018"]
SurveyVariance = Literal["figure_a1", "figure_a2"]

QUARTER = Dimension("quarter", (1, 2, 3, 4))
LENGTH = Range(0, 50, exclusive=True)
DIFFERENCE = Range(-10, 10)

SEASONS = {
    "west_tac_season": "the west's directed catch",
    "south_tac_season": "the south's directed catch",
    "large_sardine_season": "the bycatch of large sardine",
    "small_sardine_season": "small sardine with round herring and sardine",
    "bycatch_season": "small sardine with anchovy",
}
_SMALL = ((0.22, 0.53, 0.16, 0.09), (0.09, 0.72, 0.18, 0.01))
_PATTERNS = {
    "2006-2024": (
        (0.30, 0.31, 0.11, 0.28),
        (0.15, 0.43, 0.22, 0.20),
        (0.42, 0.41, 0.12, 0.05),
        *_SMALL,
    ),
    "2009-2018": (
        (0.43, 0.25, 0.09, 0.23),
        tuple(share / 0.99 for share in (0.15, 0.49, 0.24, 0.11)),  # as printed, they sum to 0.99
        (0.44, 0.41, 0.12, 0.03),
        *_SMALL,
    ),
}
# Largest sampling variance, intercept and slope.
_VARIANCE = {
    "figure_a1": {
        "west_survey": (1.140, 0.213, 5.483),
        "south_survey": (1.507, 0.375, -0.162),
        "west_recruit_survey": (0.592, 0.234, 0.013),
        "south_recruit_survey": (0.991, 0.410, 0.001),
    },
    "figure_a2": {
        "west_survey": (1.140, 0.206, 8.828),
        "south_survey": (1.507, 0.375, -0.233),
        "west_recruit_survey": (0.592, 0.235, 0.035),
        "south_recruit_survey": (0.996, 0.410, 0.002),
    },
}

_at_start = partial(Parameter, at_start=True)
_printed = partial(Parameter, source="Table A1")

_OF_COAST = (
    *growth.GROWTH_PARAMETERS,
    Parameter(
        "october_length_sd", "cm", "Deviation of length on 1 October", LENGTH, dims=ages(1, 5)
    ),
    Parameter(
        "length_sd", "cm", "Deviation of length in mid-quarter", LENGTH, dims=(QUARTER, *ages(0, 5))
    ),
    Parameter("selectivity_length", "cm", "Length at 50% selectivity", LENGTH, dims=(QUARTER,)),
    *(
        replace(
            term,
            name=f"catch_{term.name}",
            description=f"{term.description}, in catches",
            optional=True,
        )
        for term in (growth.WEIGHT_COEFFICIENT, growth.WEIGHT_EXPONENT)
    ),
)

_FIXED = (
    _at_start("cts_numbers", "billion", "CTS on 1 January, all in the west", dims=ages(0, 5)),
    _at_start("wts_west_numbers", "billion", "WTS in the west then", dims=ages(0, 2)),
    _at_start("wts_south_numbers", "billion", "WTS in the south then", dims=ages(0, 5)),
    _at_start(
        "south_initial_length",
        "cm",
        "Mean length in the south in the last November, if not that of its growth curve",
        LENGTH,
        dims=ages(1, 5),
        optional=True,
    ),
    Parameter("cts_juvenile_mortality", "1/year", "Natural mortality of CTS at age 0", RATE),
    Parameter("cts_adult_mortality", "1/year", "At ages 1+", RATE),
    Parameter(
        "wts_juvenile_difference",
        "1/year",
        "That of south WTS at age 0, less that of CTS",
        DIFFERENCE,
    ),
    Parameter(
        "wts_adult_difference", "1/year", "That of south WTS at age 0, less at ages 1+", DIFFERENCE
    ),
    Parameter(
        "wts_west_difference", "1/year", "That of WTS in the west, less in the south", DIFFERENCE
    ),
    Parameter("cts_movement", "1", "Share of age-0 CTS that moves south, and is lost", SHARE),
    Parameter(
        "past_wts_movement",
        "1",
        "Shares of age-0 WTS that moved, to resample",
        SHARE,
        dims=PAST_YEAR,
    ),
    Parameter("older_movement", "1", "Movement of age-1 WTS relative to age 0 (phi)", SHARE),
    Parameter(
        "movement_slope",
        "1",
        "Adds this times ln(WTS biomass / reference) to the logit of WTS movement",
        DIFFERENCE,
        default=0,
    ),
    Parameter(
        "movement_reference", "kt", "That reference", POSITIVE, default=500, source="assumed"
    ),
    Parameter(
        "past_west_recruit_share",
        "1",
        "West's shares of WTS recruits, to resample",
        SHARE,
        dims=PAST_YEAR,
    ),
    *(own.prefixed(f"{coast}_") for coast in ("west", "south") for own in _OF_COAST),
    Parameter("selectivity_width", "cm", "Scale of the logistic (sigma squared in A17)", POSITIVE),
    replace(growth.WEIGHT_COEFFICIENT, default=0.0071118, source="Table A1"),
    replace(growth.WEIGHT_EXPONENT, default=3.181, source="Table A1"),
    replace(growth.MATURITY_LENGTH, default=11.88, source="Table A1"),
    replace(growth.MATURITY_WIDTH, default=1.93, source="Table A1"),
    Parameter(
        "south_west_wts_weighting", "1", "Weighting to WTS in south-west catches (phi1)", POSITIVE
    ),
    Parameter(
        "north_west_cts_weighting", "1", "Weighting to CTS in north-west catches (phi2)", POSITIVE
    ),
    Parameter(
        "south_west_share",
        "1",
        "Share of the west's catch taken in the south-west",
        SHARE,
        default=0.5,
    ),
    Parameter(
        "past_large_sardine_share",
        "1",
        "Shares of the large-sardine allowance that were taken, to resample",
        SHARE,
        dims=PAST_YEAR,
    ),
    Parameter(
        "past_small_sardine_share",
        "1",
        "The same for small_sardine_allowance, if it is not all taken",
        SHARE,
        dims=PAST_YEAR,
        optional=True,
    ),
    SARDINE_UPTAKE,
    Parameter(
        "catch_cap", "1", "Largest fished proportion", SHARE, default=0.95, source="A21, A22"
    ),
    _printed(
        "survey_bias_cv", "1", "Annual variation in acoustic bias", Range(0, 5), default=0.198
    ),
)


def declared(pattern: CatchPattern, variance: SurveyVariance) -> list[Parameter]:
    """The parameters other than recruitment's, with the defaults that the options choose."""
    parameters = [*_FIXED]
    for (name, what), shares in zip(SEASONS.items(), _PATTERNS[pattern], strict=True):
        parameters.append(
            Parameter(
                name,
                "1",
                f"Shares of {what}",
                SHARE,
                dims=(QUARTER,),
                default=shares,
                source="catch_pattern",
            )
        )
    for name, regression in _VARIANCE[variance].items():
        unit = "billion" if "recruit" in name else "kt"
        parameters += survey_parameters(name, unit, regression, "survey_variance")
    return parameters
