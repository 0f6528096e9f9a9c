import numpy as np
import pytest

from operating_models.south_africa.sardine_scoping import SardineScoping
from operating_models.south_africa.sardine_scoping.lengths import pack_lengths
from tests.operating_models.harness import example_parameters
from tests.operating_models.scoping_cases import BEYOND_THE_PAPER, EPISODES, Case
from tests.reference import sardine_scoping as reference


def check(seed, options=(), values=(), draws=8, **settings):
    case = Case(seed, SardineScoping(**dict(options)), values, draws, **settings)
    return case, case.check(reference, None if draws < 10 else [0, 256, draws - 1])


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
        {"cts_recruitment": "binned", "wts_recruitment": "binned"},
    ],
    ids=str,
)
def test_agrees_with_the_reference(options):
    _, years = check(1, options)
    for area in ("west", "south"):
        assert 0.05 < np.mean([year[f"sardine_shortfall[{area}]"] > 0 for year in years[1:]]) < 0.95


def test_agrees_with_the_reference_across_tiles_over_twenty_years():
    check(2, values={"south_initial_length": [12, 16, 18, 19, 19.5]}, draws=300, years=20)


@pytest.mark.parametrize("form", ["beverton_holt", "binned"])
def test_agrees_with_the_reference_beyond_the_paper(form):
    _, years = check(4, EPISODES | {"wts_recruitment": form}, BEYOND_THE_PAPER)
    assert 0.2 < np.mean([year["wts_pulse"] for year in years[1:]]) < 0.8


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
