import numpy as np
import pytest

from operating_models.sardine_scoping import SardineScoping
from operating_models.sardine_scoping.lengths import pack_lengths
from tests.operating_models.harness import Trial, every_curve, example_parameters
from tests.reference import sardine_scoping as reference

TYPICAL = {
    "sardine_tac[west]": 80,
    "sardine_tac[south]": 150,
    "large_sardine_allowance": 10,
    "small_sardine_allowance": 3,
    "bycatch_allowance": 15,
}


def check(seed, options=(), values=(), draws=8, **settings):
    usual = (
        example_parameters("sardine-scoping", draws)
        | every_curve("cts_", 15, 50)
        | every_curve("wts_", 8, 40)
    )
    case = Trial(
        seed,
        SardineScoping(**dict(options)),
        usual | dict(values),
        TYPICAL,
        draws=draws,
        **settings,
    )
    # A shortfall is a difference of tonnages, so it has their absolute error.
    some = range(draws) if draws < 10 else [0, 256, draws - 1]
    return case, case.assert_matches(
        reference.project, draws=some, look_ahead=True, rtol=1e-5, atol=1e-6
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {
            "cts_recruitment": "hockey_stick",
            "wts_recruitment": "resample",
            "survey_variance": "figure_a2",
        },
        {"cts_recruitment": "ricker", "wts_recruitment": "two_step", "mean_curves": ("cts",)},
        {"cts_recruitment": "modified_ricker", "catch_pattern": "2009-2018"},
    ],
    ids=str,
)
def test_agrees_with_the_reference(options):
    _, years = check(1, options)
    for area in ("west", "south"):
        assert 0.05 < np.mean([year[f"sardine_shortfall[{area}]"] > 0 for year in years[1:]]) < 0.95


def test_agrees_with_the_reference_across_tiles_over_twenty_years():
    check(2, values={"south_initial_length": [12, 16, 18, 19, 19.5]}, draws=300, years=20)


def test_agrees_with_the_reference_where_no_polynomial_would():
    narrow = {"south_length_sd": 0.2, "south_october_length_sd": 0.2, "west_asymptotic_length": 13}
    case, _ = check(3, values=narrow)
    assert (pack_lengths(case.parameters[0])["reach"] < 0).any()


def test_the_examples_polynomials_are_all_accurate_enough_to_use():
    assert (pack_lengths(example_parameters("sardine-scoping", 200))["reach"] > 0).all()


def test_the_printed_patterns_and_variances_are_the_defaults():
    def default(name, **options):
        return next(
            p.default for p in SardineScoping(**options).declare().parameters if p.name == name
        )

    assert default("west_tac_season") == (0.30, 0.31, 0.11, 0.28)
    assert default("large_sardine_season", catch_pattern="2009-2018") == (0.44, 0.41, 0.12, 0.03)
    assert sum(default("south_tac_season", catch_pattern="2009-2018")) == pytest.approx(1)
    assert default("south_survey_variance_slope") == -0.162
    assert default("west_survey_variance_slope", survey_variance="figure_a2") == 8.828
