"""The fewest spawners that recruitment can speak for, where it does not depend on them."""

import numpy as np

from mse_pipeline.elements import summed
from mse_pipeline.study.plan import Plan
from mse_pipeline.study.scenario import Scenario
from operating_models.model import Values

_DRAWS = range(101)


def fewest_known_spawners(plan: Plan, scenario: Scenario) -> dict[str, tuple[float, bool]]:
    """By series, a median across draws, and whether the study gives it.

    If it does not, those of an unfished first year stand in.
    """
    declaration, found = scenario.declaration, {}
    if not declaration.unchecked:
        return {}
    drawn = scenario.draw(_DRAWS, plan.study.seed, references=False)
    population = scenario.future(drawn, plan.known, plan.years[:1], _DRAWS, plan.study.seed).start()
    none: Values = {e: np.zeros(len(_DRAWS)) for each in declaration.limits for e in each.elements}
    population.opening()
    if declaration.revises:
        population.fish_until_recruit_survey(none)
    first = population.finish_year(none)
    for name, known in declaration.unchecked:
        if given := known in drawn.at_start:
            spawners = drawn.at_start[known].min(axis=0)
        else:
            parts = summed(declaration.variables, name, scenario.place)
            spawners = sum(first[each].ravel()[: len(_DRAWS)] for each in parts)
        found[name] = float(np.median(spawners)), given
    return found
