"""What must hold for every registered model. A new model needs an example and a row in `TERMS`."""

import itertools
import re
from dataclasses import dataclass, field, replace

import numpy as np
import pytest

import mse_pipeline as mse
from mse_pipeline.study import registry
from operating_models import Conditions
from operating_models.population import Abreast
from operating_models.single_stock import SingleStock
from operating_models.tiles import padded
from tests.mse_pipeline.loop.bare import loop_of
from tests.operating_models.harness import (
    START_YEAR,
    RecordedNoise,
    Trial,
    example_parameters,
    total,
)
from tests.studies import EXAMPLES, assert_same_bits, assert_same_stores, run

WEIGHT = 50.0


@dataclass
class Terms:
    prefixes: tuple
    """Of each species' `numbers`, `recruits` and `catch`."""
    within: dict
    """Each catch, and the limits whose sum it must not exceed."""
    collapse: dict
    simple: dict = field(default_factory=dict)
    """Values, by pattern of name, that leave no natural deaths and one weight for all fish."""
    options: dict = field(default_factory=dict)
    lost: str = ""
    counts_first: bool = False


TERMS = {
    "sardine_anchovy": Terms(
        ("sardine_", "anchovy_"),
        {
            "sardine_directed_catch": ["sardine_tac"],
            "anchovy_catch": ["anchovy_tac", "anchovy_allowance"],
            "bycatch_with_anchovy": ["bycatch_allowance"],
        },
        dict.fromkeys(("west_numbers", "south_numbers", "anchovy_numbers"), 0),
        {"_mortality$": 0, "_catch_weight": WEIGHT},
    ),
    "sardine_projection": Terms(
        ("sardine_",),
        {"sardine_directed_catch": ["sardine_tac"], "small_sardine_bycatch": ["bycatch_allowance"]},
        dict.fromkeys(("west_numbers", "south_numbers"), 0),
        {"_mortality$": 0, "_weight": WEIGHT},
    ),
    "sardine_scoping": Terms(
        ("sardine_",),
        {
            "sardine_directed_catch": ["sardine_tac"],
            "large_sardine_bycatch": ["large_sardine_allowance"],
            "small_sardine_bycatch": ["small_sardine_allowance", "bycatch_allowance"],
        },
        dict.fromkeys(("cts_numbers", "wts_west_numbers", "wts_south_numbers"), 0),
        {"_mortality$|_difference|weight_exponent": 0, "weight_coefficient": WEIGHT},
        lost="cts_lost",
    ),
    "single_stock": Terms(
        ("",),
        {"catch": ["tac"]},
        {"initial_f": 10, "steepness": 0.21},
        {
            "^mortality$|weight_exponent|implementation_sd": 0,
            "weight_coefficient": WEIGHT,
            "implementation_bias": 1,
        },
        {"start": "numbers", "recruitment": "resample", "mean_curve": False},
        counts_first=True,
    ),
}
SARDINE, JOINT = TERMS["sardine_scoping"], TERMS["sardine_anchovy"]
TERMS["sardine_anchovy_2025"] = replace(
    SARDINE,
    prefixes=JOINT.prefixes,
    within=SARDINE.within | JOINT.within,
    collapse=SARDINE.collapse | {"anchovy_numbers": 0},
    simple=SARDINE.simple | {"anchovy_catch_weight": WEIGHT},
)


@pytest.fixture(scope="module", params=registry.built_in("model"))
def kind(request):
    return request.param


@pytest.fixture
def study(kind, tmp_path):
    return mse.copy_example(kind.replace("_", "-"), tmp_path)


@pytest.fixture(scope="module")
def simplified(kind):
    """The example's model under harsh random limits: the inputs, and the years that they give."""
    terms = TERMS[kind]
    study = EXAMPLES / kind.replace("_", "-") / "study.toml"
    usual = mse.load_study(study, draws=1).scenarios[0].model
    model = type(usual)(**usual.model_dump() | terms.options)
    values = example_parameters(kind.replace("_", "-"), 300) | {
        "numbers": 2,
        "recent_recruits": [3, 8],
    }
    typical = {element: 80 for limit in model.declare().limits for element in limit.elements}
    case = Trial(
        0,
        model,
        values,
        typical,
        draws=300,
        may_fall=False,
        keep=("west_selectivity", "south_selectivity"),
    )
    for p, (pattern, value) in itertools.product(
        (*case.parameters, case.after), terms.simple.items()
    ):
        for name in filter(re.compile(pattern).search, p):
            p[name][:] = value
    return case, case.run()[1:]


def test_fish_are_conserved(kind, simplified):
    terms = TERMS[kind]
    for prefix, (before, after) in itertools.product(
        terms.prefixes, itertools.pairwise(simplified[1])
    ):
        caught = total(before if terms.counts_first else after, f"{prefix}catch") / WEIGHT
        left = total(after, f"{prefix}numbers") - total(after, f"{prefix}recruits")
        lost = total(after, terms.lost) if prefix == "sardine_" else 0
        assert caught.any()
        np.testing.assert_allclose(
            left + caught + lost, total(before, f"{prefix}numbers"), rtol=1e-6
        )


def test_limits_are_respected_and_nothing_is_negative(kind, simplified):
    case, years = simplified
    for year, (_, final) in zip(years, case.limits, strict=True):
        assert all((np.isfinite(values) & (values >= 0)).all() for values in year.values())
        for catch, limits in TERMS[kind].within.items():
            assert (
                total(year, catch) <= sum(total(final, limit) for limit in limits) * (1 + 1e-12)
            ).all()


def test_scenarios_side_by_side_give_the_bits_that_each_gives_alone(simplified):
    case, _ = simplified
    assert case.model.steps_abreast
    models = [case.model, case.model]
    if isinstance(case.model, SingleStock):
        models[1] = case.model.model_copy(update={"survey_lag": 3, "recruitment_lag": 2})
    years = len(case.limits)
    futures = [
        model.future(
            Conditions(case.parameters, RecordedNoise(seed, years, 300), {}, None, START_YEAR)
        )
        for seed, model in enumerate(models)
    ]

    def outputs(future, copies):
        """By output, then copy and draw."""
        population = future.start()
        seen = [values.copy() for values in population.opening().values()]
        for _, final in case.limits:
            limits = {
                name: np.tile(np.pad(values, (0, padded(300) - 300), "edge"), copies)
                for name, values in final.items()
            }
            if case.model.declare().revises:
                population.fish_until_recruit_survey(limits)
            seen += [values.copy() for values in population.finish_year(limits).values()]
        return np.reshape(seen, (len(seen), copies, -1))[..., :300]

    alone = np.concatenate([outputs(future, 1) for future in futures], axis=1)
    assert (alone[:, 0] != alone[:, 1]).any()
    np.testing.assert_array_equal(outputs(Abreast(futures), 2), alone)


def test_a_subclass_with_a_future_of_its_own_steps_alone_unless_it_says_otherwise():
    class Alone(SingleStock):
        def future(self, conditions):
            return super().future(conditions)

    class Together(Alone):
        steps_abreast = True

    assert not Alone.steps_abreast
    assert Together.steps_abreast


def run_example(study, name, *, block_size=None, **sizes):
    store = study.with_name(name)
    mse.run_study(mse.load_study(study, **sizes), store, workers=0, block_size=block_size)
    return store


def first_scenario_only(study, more=""):
    text = study.read_text()
    first, procedures = text.index("[scenarios."), text.index("[procedures.")
    study.write_text(f"{text[:first]}[scenarios.base]\n{more}\n{text[procedures:]}")
    return study


def test_no_draw_depends_on_its_neighbours_or_on_the_length_of_the_run(study):
    first_scenario_only(study)
    whole = loop_of(study, draws=261, years=7)
    for element, values in loop_of(study, draws=3, years=2).items():
        assert values.tobytes() == whole[element][:2, :3].tobytes(), element


@pytest.mark.slow
def test_any_block_size_gives_the_same_bits_and_a_small_run_begins_a_large_one(study):
    first_scenario_only(study)
    whole = run_example(study, "whole", draws=261, years=7)
    assert_same_stores(whole, run_example(study, "cut", draws=261, years=7, block_size=130))
    smallest = mse.open_results(run_example(study, "one", draws=1, years=1))
    assert_same_bits(smallest, mse.open_results(whole).isel(draw=[0], year=[0]))


def test_every_scenario_of_the_example_runs_with_one_draw_and_one_year(study):
    found = mse.open_statistics(run_example(study, "one", draws=1, years=1))
    values = found[[name for name in found.data_vars if not name.endswith("_se")]].to_dataarray()
    gaps = values.to_series()[~np.isfinite(values.to_series())].index
    # With one stock of sardine, there is no west to measure.
    assert [
        gap for gap in gaps if not (gap[0].startswith("west") and gap[1] == "single_stock")
    ] == []


def test_a_collapsed_stock_gives_zeros(kind, study):
    values = ", ".join(f"{name} = {value}" for name, value in TERMS[kind].collapse.items())
    text = first_scenario_only(study, f"set = {{ {values} }}").read_text()
    study.write_text(text[: text.index("[statistics.")].replace("draws = 1000", "draws = 5"))
    results = mse.open_results(run(study)).load()
    values = (each for name, each in results.items() if not name.endswith("low_biomass"))
    assert all(np.isfinite(each).all() for each in values)
    for prefix in TERMS[kind].prefixes:
        assert not results[f"{prefix}biomass"].any()
        assert not results[f"{prefix}catch"].any()


@pytest.mark.parametrize(
    ("example", "change", "message"),
    [
        (
            "sardine-scoping",
            "south_initial_length = [14, 17, 16, 19, 20]",
            "draw 0, south_initial_length must not fall",
        ),
        ("sardine-scoping", "west_growth_rate = -0.5", "west_growth_rate is -0.5 in draw 0"),
        (
            "sardine-scoping",
            "bycatch_season = [0.1, 0.7, 0.1, 0]",
            "draw 0, bycatch_season must sum to 1",
        ),
        (
            "sardine-scoping",
            "wts_adult_difference = 0.95",
            r"draw \d+, wts_adult_difference makes .* negative",
        ),
        (
            "sardine-scoping",
            "wts_west_difference = -2",
            "draw 0, wts_west_difference makes .* negative",
        ),
        (
            "sardine-projection",
            "'west_selectivity[5]' = 0.5",
            "draw 0, west_selectivity must not fall",
        ),
        ("sardine-projection", "'south_weight[0]' = 70", "draw 0, south_weight must not fall"),
        ("single-stock", "fleet_share = 0.4", "draw 0, fleet_share must sum to 1"),
        ("single-stock", "steepness = 1.2", "draw 0, steepness must be at most 1"),
        ("single-stock", "mortality = 0", "draw 0, mortality must be above 0 in the plus group"),
    ],
)
def test_parameters_that_make_no_sense_are_refused(tmp_path, example, change, message):
    study = first_scenario_only(mse.copy_example(example, tmp_path), f"set = {{ {change} }}")
    with pytest.raises(mse.InputError, match=f"study.toml: scenarios.base.set.*{message}"):
        mse.load_study(study)
