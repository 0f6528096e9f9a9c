"""Where a limit such as an F is met exactly on the true stock, which hides most of the risk."""

import numpy as np

from mse_pipeline.inputs import once
from mse_pipeline.study.plan import Plan
from mse_pipeline.study.scenario import Scenario

_DRAWS = range(101)


def scenarios_with_error(plan: Plan) -> list[str]:
    """The scenarios that give such a limit enough error, if any procedure sets one."""
    if not any(procedure.caution for procedure in plan.procedures):
        return []
    return [scenario.name for scenario in plan.scenarios if _has_error(plan, scenario)]


def mention_exact_limits(plan: Plan) -> None:
    """Warn of each harvest rule that sets such a limit, unless every scenario gives it an error."""
    if len(scenarios_with_error(plan)) == len(plan.scenarios):
        return
    for procedure in plan.procedures:
        if procedure.caution and procedure.rule.kind.is_harvest_rule:
            once(f"{procedure.rule.place}: {procedure.caution}")


def _has_error(plan: Plan, scenario: Scenario) -> bool:
    """Whether the median draw has enough error in every year and in every part, such as a fleet."""
    limits = scenario.declaration.limits
    errors = [way.error for limit in limits for way in limit.ways if way.error]
    drawn = scenario.draw(_DRAWS, plan.study.seed, references=False)
    return bool(errors) and all(
        np.median(parameters[name], axis=-1).min() >= least
        for parameters in scenario.by_year(drawn, plan.years, len(_DRAWS))
        for name, least in errors
    )
