"""Random but seeded inputs for the joint model, from gentle to ruinous."""

import functools

import numpy as np

from operating_models.sardine_anchovy import SardineAnchovy
from tests.operating_models.harness import (
    RecordedNoise,
    example_parameters,
    for_model,
    step_through,
)

STOCKS = ("west", "south", "sardine", "anchovy")
KNOWN = {
    "recruit_survey_timing": 1.233,
    "sardine_recruit_survey[west]": 0.811,
    "sardine_recruit_survey[south]": 0.85,
    "sardine_recruit_survey_cv[west]": 0.425,
    "sardine_recruit_survey_cv[south]": 0.887,
    "sardine_catch_before_survey[west]": 0.013,
    "sardine_catch_before_survey[south]": 0.0,
    "anchovy_recruit_survey": 118.075,
    "anchovy_recruit_survey_cv": 0.221,
    "anchovy_catch_before_survey": 20.777,
}


@functools.cache
def base_values(draws):
    values = example_parameters("sardine-anchovy", draws, scenarios=(0, 1))
    for stock, (most, size) in zip(STOCKS, [(16, 25), (3, 40), (21, 60), (900, 1500)], strict=True):
        values |= {
            f"{stock}_hockey_stick_a": most,
            f"{stock}_hockey_stick_b": size,
            f"{stock}_beverton_holt_a": 1.5 * most,
            f"{stock}_beverton_holt_b": size,
            f"{stock}_ricker_a": most / size,
            f"{stock}_ricker_b": 0.3 / size,
            f"{stock}_modified_ricker_a": 3 * most / size,
            f"{stock}_modified_ricker_b": size**-0.4,
            f"{stock}_modified_ricker_c": 0.4,
            f"{stock}_two_step_mean": [np.log(most / 2), np.log(most * 3)],
            f"{stock}_two_step_sd": [0.8, 0.2],
            f"{stock}_good_year_probability": 0.3,
            f"{stock}_recent_recruits": [most * x for x in (0.7, 0.2, 1.5, 1.0, 0.4)],
        }
    return values


def varied(parameters, generator):
    """Every parameter differs by draw, so that a mix-up of two draws or two constants shows."""
    result = {}
    for name, values in parameters.items():
        if name.endswith(("_correlation", "_extra_variance", "_mortality_sd", "_residual")):
            result[name] = generator.uniform(0, 0.5, values.shape)
        elif name == "late_anchovy_share":
            result[name] = generator.dirichlet([4, 3, 2, 1], values.shape[-1]).T.copy()
        else:
            result[name] = values * generator.uniform(0.85, 1, values.shape)
    return result


def random_limits(generator, years, draws, by_area=(), may_fall=True):
    typical = {
        "sardine_tac": 120,
        "anchovy_tac": 350,
        "bycatch_allowance": 15,
        "small_sardine_allowance": 6,
        "large_sardine_allowance": 7,
        "round_herring_allowance": 1,
        "anchovy_allowance": 0.5,
    }
    for name in by_area:
        size = typical.pop(name)
        typical |= {f"{name}[west]": size / 3, f"{name}[south]": size / 2}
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


class Case:
    def __init__(self, seed, options=(), *, draws=20, years=8, known=None, values=(), **limits):
        generator = np.random.default_rng(seed)
        self.model, self.known = SardineAnchovy(**dict(options)), known
        usual = for_model(self.model, base_values(draws) | dict(values), draws)
        early, late = varied(usual, generator), varied(usual, generator)
        self.parameters = [early if year < 5 else late for year in range(years + 1)]
        self.noise = RecordedNoise(seed, years, draws)
        self.limits = random_limits(generator, years, draws, **limits)

    def run(self):
        return step_through(self.model, self.parameters, self.noise, self.limits, self.known)
