"""The fewest spawners that recruitment can speak for, where it does not depend on them."""

import numpy as np

from mse_pipeline.elements import summed
from mse_pipeline.study.plan import Plan
from mse_pipeline.study.scenario import Scenario
from operating_models.model import Values

_DRAWS = range(101)


def fewest_known_spawners(plan: Plan, scenario: Scenario) -> dict[str, tuple[float, bool]]:
    """For each such series, the median of the fewest spawners, and whether the study gives them.

    If it does not, those of an unfished first year stand in.
    """
    declaration = scenario.declaration
    if not declaration.unchecked:
        return {}
    drawn = scenario.draw(_DRAWS, plan.study.seed, references=False)
    population = scenario.future(drawn, plan.known, plan.years[:1], _DRAWS, plan.study.seed).start()
    limits = [element for limit in declaration.limits for element in limit.elements]
    no_catch: Values = {element: np.zeros(len(_DRAWS)) for element in limits}
    population.opening()
    if declaration.revises:
        population.fish_until_recruit_survey(no_catch)
    first = population.finish_year(no_catch)
    fewest = {}
    for name, known in declaration.unchecked:
        is_given = known in drawn.at_start
        if is_given:
            spawners = drawn.at_start[known].min(axis=0)
        else:
            parts = summed(declaration.variables, name, scenario.place)
            spawners = sum(first[part].ravel()[: len(_DRAWS)] for part in parts)
        fewest[name] = float(np.median(spawners)), is_given
    return fewest
