"""Drive a model directly, with given parameters, noise and limits."""

import numpy as np

import mse_pipeline as mse
from operating_models import Conditions
from tests.studies import EXAMPLES


class RecordedNoise:
    """Seeded streams that a reference can read again, one number at a time."""

    def __init__(self, seed, years, draws):
        self.generator, self.shape, self.streams = (
            np.random.default_rng(seed),
            (years + 1, draws),
            {},
        )

    def normal(self, stream):
        return self.streams.setdefault(("normal", stream), self.generator.normal(size=self.shape))

    def uniform(self, stream):
        return self.streams.setdefault(("uniform", stream), self.generator.random(self.shape))

    def of_draw(self, draw):
        return (
            lambda stream, year: float(self.normal(stream)[year, draw]),
            lambda stream, year: float(self.uniform(stream)[year, draw]),
        )


def example_parameters(example, draws, scenarios=(0,)):
    plan = mse.load_study(EXAMPLES / example / "study.toml", draws=1)
    found = {}
    for scenario in reversed(scenarios):
        found |= plan.scenarios[scenario].draw(range(draws), seed=1).at_start
    return found


def for_model(model, values, draws):
    """The parameters that `model` declares: from `values`, or else their defaults."""
    chosen = {}
    for each in model.declare().parameters:
        value = values.get(each.name, each.default)
        if value is None:
            assert each.optional, each.name
        elif isinstance(value, np.ndarray):
            chosen[each.name] = value.copy()
        else:
            value = np.broadcast_to(value, each.shape) if all(each.shape) else np.array(value)
            chosen[each.name] = np.repeat(np.asarray(value, float)[..., None], draws, axis=-1)
    return chosen


def of_draw(values, draw):
    return {name: array[..., draw].tolist() for name, array in values.items()}


def step_through(model, parameters, noise, limits, known=None):
    """The opening surveys, then each year's values, in float64. `limits` are (initial, final)."""
    draws = next(iter(parameters[0].values())).shape[-1]
    population = model.future(Conditions(parameters, noise, known or {})).start()
    names = [limit.name for limit in model.declare().limits]

    def plain(values):
        return {name: array.reshape(-1)[:draws].copy() for name, array in values.items()}

    years = [plain(population.opening())]
    for initial, final in limits:
        early = population.fish_until_recruit_survey(initial) if model.declare().revises else {}
        year = {
            f"initial_{k}" if k.split("[")[0] in names else k: v for k, v in plain(early).items()
        }
        years.append(year | plain(population.finish_year(final)) | plain(population.on_request()))
    return years


def assert_agree(ours, reference, draw, rtol=1e-9):
    assert len(ours) == len(reference)
    for year, (values, expected) in enumerate(zip(ours, reference, strict=True)):
        assert values.keys() == expected.keys()
        for name, value in expected.items():
            found = values[name][draw]
            assert abs(found - value) <= rtol * abs(value) + 1e-11, (name, year, draw, found, value)
