"""Drive a model directly, with given parameters, noise and limits."""

import numpy as np

import mse_pipeline as mse
from operating_models import Conditions
from tests.studies import EXAMPLES

START_YEAR = 2025
WHOLE = ("binned_count", "pulse_duration", "forced_pulse_year")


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


def step_through(model, parameters, noise, limits, known=None, after=None):
    """The opening surveys, then each year's values, in float64. `limits` are (initial, final)."""
    draws = next(iter(parameters[0].values())).shape[-1]
    population = model.future(Conditions(parameters, noise, known or {}, after, START_YEAR)).start()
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


def assert_agree(ours, reference, draw, rtol=1e-9, atol=1e-11):
    assert len(ours) == len(reference)
    for year, (values, expected) in enumerate(zip(ours, reference, strict=True)):
        assert values.keys() == expected.keys()
        for name, value in expected.items():
            found = values[name][draw]
            assert abs(found - value) <= rtol * abs(value) + atol, (name, year, draw, found, value)


def jittered(parameters, generator, keep=()):
    """Each value differs by draw, so that a mix-up of two draws or two constants shows."""
    result = {}
    for name, values in parameters.items():
        if name.endswith(WHOLE):
            result[name] = values.copy()
        elif name.endswith(("_correlation", "_extra_variance", "mortality_sd", "_residual")):
            result[name] = generator.uniform(0, 0.5, values.shape)
        elif name.endswith(("_season", "late_anchovy_share", "fleet_share")):
            result[name] = generator.dirichlet([3] * len(values), values.shape[-1]).T.copy()
        else:
            result[name] = values * generator.uniform(
                0.85, 1, values.shape[-1:] if name in keep else values.shape
            )
    return result


def random_limits(generator, typical, years, draws, may_fall=True):
    """Initial and final limits, from nothing to several times the `typical` ones."""
    limits = []
    for _ in range(years):
        initial = {
            name: size * generator.lognormal(-0.5, 1.2, draws) * (generator.random(draws) > 0.1)
            for name, size in typical.items()
        }
        low = 0.3 if may_fall else 1
        limits.append(
            (initial, {k: v * generator.uniform(low, 2, draws) for k, v in initial.items()})
        )
    return limits


def total(year, variable):
    return sum(values for name, values in year.items() if name.split("[")[0] == variable)


class Trial:
    """Seeded inputs for a model, whose parameters change in the fifth year."""

    def __init__(
        self, seed, model, values, typical, *, draws=20, years=8, known=None, may_fall=True, keep=()
    ):
        generator = np.random.default_rng(seed)
        self.model, self.known, self.draws = model, known, draws
        usual = for_model(model, values, draws)
        early, late = jittered(usual, generator, keep), jittered(usual, generator, keep)
        *self.parameters, self.after = (early if year < 5 else late for year in range(years + 2))
        self.noise = RecordedNoise(seed, years, draws)
        self.limits = random_limits(generator, typical, years, draws, may_fall)

    def run(self):
        return step_through(
            self.model, self.parameters, self.noise, self.limits, self.known, self.after
        )

    def assert_matches(self, project, *more, draws=None, look_ahead=False, **tolerances):
        ours = self.run()
        for draw in draws or range(self.draws):
            expected = project(
                self.model.model_dump(),
                [of_draw(p, draw) for p in (*self.parameters, *[self.after] * look_ahead)],
                *self.noise.of_draw(draw),
                [(of_draw(initial, draw), of_draw(final, draw)) for initial, final in self.limits],
                *more,
            )
            assert_agree(ours, expected, draw, **tolerances)
        return ours


def every_curve(prefix, most, size):
    """Parameters for each form of recruitment, with about `most` recruits from `size` spawners."""
    values = {
        "hockey_stick_a": most,
        "hockey_stick_b": size,
        "beverton_holt_a": 1.5 * most,
        "beverton_holt_b": size,
        "ricker_a": most / size,
        "ricker_b": 0.3 / size,
        "modified_ricker_a": 3 * most / size,
        "modified_ricker_b": size**-0.4,
        "modified_ricker_c": 0.4,
        "two_step_mean": [np.log(most / 2), np.log(most * 3)],
        "two_step_sd": [0.8, 0.2],
        "good_year_probability": 0.3,
        "constant_recruits": most / 2,
        "recruitment_sd": 0.7,
        "recent_recruits": [most * x for x in (0.7, 0.2, 1.5, 1.0, 0.4)],
        "binned_spawners": [size * x for x in (2, 0.4, 8, 1, 0.6, 4, 1.5, 3)],
        "binned_recruits": [most * x for x in (0.7, 0.3, 1.5, 1.0, 0.1, 0.6, 0.4, 2)],
    }
    return {prefix + name: value for name, value in values.items()}
