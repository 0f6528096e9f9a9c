"""`single_stock` with everything that real assessments have."""

import numpy as np
import pytest

from operating_models.single_stock import SingleStock
from tests.operating_models.harness import (
    RecordedNoise,
    every_curve,
    for_model,
    of_draw,
    step_through,
)
from tests.reference import structured_stock as reference

OPTIONS = {
    "first_age": 1,
    "oldest_age": 4,
    "groups": ("female", "male"),
    "seasons": 2,
    "fleets": ("seine", "trawl"),
    "discards": True,
    "biology_years": (2001, 2002, 2003),
    "fishery_years": (2002, 2003),
    "spawning": "output",
    "recruitment": "by_draw",
    "recruitment_forms": ("ricker", "constant", "hockey_stick", "beverton_holt"),
    "curve_from": "coefficients",
    "recruitment_lag": 2,
    "mean_f_ages": (2, 3),
}
LIMITS = [
    {"tac": 30},
    {"target_f": 0.3},
    {"tac[seine]": 10, "tac[trawl]": 25},
    {"target_f[seine]": 0.05, "target_f[trawl]": 0.2},
    {"tac": 20},
]
SPANS = {
    "numbers": (1, 3),
    "weight": (20, 60),
    "spawning_output": (5, 40),
    "catch_weight": (20, 70),
    "landed_weight": (40, 80),
    "mortality": (0.1, 0.3),
    "past_spawning_biomass": (30, 90),
    "recruitment_cutoff": (0.5, 1.5),
    "mortality_multiplier": (0.8, 1.2),
    **dict.fromkeys(("selectivity", "landed_share", "recruitment_correlation"), (0.1, 0.9)),
    **dict.fromkeys(("mortality_before_spawning", "fishing_before_spawning"), (0, 1)),
}


def random_stock(seed, draws, **options):
    generator, model = np.random.default_rng(seed), SingleStock(**OPTIONS | options)
    values = every_curve("", 4, 60) | {"survey_sd": 0, "assessment_sd": 0}
    values["recruitment_form"] = 1.0 + np.arange(draws) % len(model.recruitment_forms)
    for each in model.declare().parameters:
        if each.name in SPANS:
            values[each.name] = generator.uniform(*SPANS[each.name], (*each.shape, draws))
        elif each.name.endswith("_share"):
            values[each.name] = generator.dirichlet([5] * each.shape[0], draws).T.copy()
    return model, for_model(model, values, draws)


def stepped(model, p, noise, limits):
    draws = p["max_f"].size
    arrays = [({}, {k: np.full(draws, float(v)) for k, v in each.items()}) for each in limits]
    return step_through(model, [p] * (len(limits) + 1), noise, arrays)[1:]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"fleet_share_of": "fishing_mortality", "mean_f_ages": None},
        {"control": "fishing_mortality", "recruitment_lag": 1},
        {"recruitment_lag": 0},
        {"start_biology_year": 2002},
        {"start_biology_year": 2004},
    ],
    ids=str,
)
def test_agrees_with_a_plain_version(options):
    model, p = random_stock(1, 4, **options)
    noise = RecordedNoise(1, len(LIMITS), 4)
    ours = stepped(model, p, noise, LIMITS)
    for draw in range(4):
        plain = reference.project(
            model.model_dump(), of_draw(p, draw), *noise.of_draw(draw), LIMITS
        )
        for year, expected in zip(ours, plain, strict=True):
            found = {name: year[name][draw] for name in expected}
            assert found == pytest.approx(expected, rel=1e-6)


def test_a_year_under_the_other_kind_of_limit_reports_what_it_came_to():
    noise = RecordedNoise(2, 1, 3)
    (year,) = stepped(*random_stock(2, 3), noise, [{"target_f": 0.3}])
    np.testing.assert_array_equal(year["tac[trawl]"], year["catch[trawl]"])
    (year,) = stepped(*random_stock(2, 3, control="fishing_mortality"), noise, [{"tac": 30}])
    total = year["target_f[seine]"] + year["target_f[trawl]"]
    np.testing.assert_allclose(total, year["fishing_mortality"])


def test_a_draw_does_not_depend_on_its_neighbours():
    model, p = random_stock(3, 300)
    noise = RecordedNoise(3, len(LIMITS), 300)
    together = stepped(model, p, noise, LIMITS)
    noise.streams = {key: values[:, 280:281].copy() for key, values in noise.streams.items()}
    alone = stepped(model, {k: v[..., 280:281].copy() for k, v in p.items()}, noise, LIMITS)
    assert {k: v[0] for k, v in alone[-1].items()} == {k: v[280] for k, v in together[-1].items()}


def test_the_assessment_errs_by_a_stationary_correlated_factor():
    model, p = random_stock(4, 4000, assessed=True)
    for name, value in (("sd", 0.3), ("correlation", 0.6), ("bias", 1.2)):
        p[f"assessment_{name}"][:] = value
    years = stepped(model, p, RecordedNoise(4, 3, 4000), [{"tac": 20}] * 3)
    errors = np.log([y["estimated_numbers[male,3]"] / y["numbers[male,3]"] for y in years])
    assert errors.mean(axis=1) == pytest.approx(np.log(1.2), abs=0.015)
    assert errors.std(axis=1) == pytest.approx(0.3, abs=0.01)
    assert np.corrcoef(errors)[0, 1:] == pytest.approx([0.6, 0.36], abs=0.04)
    spawners = np.log([y["estimated_spawning_biomass"] / y["spawning_biomass"] for y in years])
    np.testing.assert_allclose(spawners, errors, atol=1e-12)
