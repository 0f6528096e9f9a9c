"""Random but seeded inputs for the joint model, from gentle to ruinous."""

import functools

from operating_models.south_africa.sardine_anchovy import SardineAnchovy
from tests.operating_models.harness import Trial, every_curve, example_parameters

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
        values |= every_curve(f"{stock}_", most, size)
    return values


TYPICAL = {
    "sardine_tac": 120,
    "anchovy_tac": 350,
    "bycatch_allowance": 15,
    "small_sardine_allowance": 6,
    "large_sardine_allowance": 7,
    "round_herring_allowance": 1,
    "anchovy_allowance": 0.5,
}


class Case(Trial):
    def __init__(self, seed, options=(), *, draws=20, values=(), by_area=(), **settings):
        typical = dict(TYPICAL)
        for name in by_area:
            size = typical.pop(name)
            typical |= {f"{name}[west]": size / 3, f"{name}[south]": size / 2}
        model, values = SardineAnchovy(**dict(options)), base_values(draws) | dict(values)
        super().__init__(seed, model, values, typical, draws=draws, **settings)
