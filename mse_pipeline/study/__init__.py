"""What is asked: a study file, read and checked in full.
The result is a `Plan`, which holds all that a worker needs."""

from typing import TYPE_CHECKING

from mse_pipeline.lazy import exported

if TYPE_CHECKING:
    from mse_pipeline.study import reference
    from mse_pipeline.study.examples import copy_example, list_examples
    from mse_pipeline.study.goal import Goal, Requirement, read_goal, scenario_sets
    from mse_pipeline.study.grid import other_weights, scenarios_in
    from mse_pipeline.study.history import History
    from mse_pipeline.study.keys import (
        ClusterTable,
        ScenarioTable,
        Sets,
        Study,
        TuningTable,
        refuse_stored_credentials,
    )
    from mse_pipeline.study.magnitudes import mention_absurd_units
    from mse_pipeline.study.parts import with_values
    from mse_pipeline.study.plan import AnyStudy, Plan, as_plan, load_study
    from mse_pipeline.study.procedures import PlannedProcedure, RuleChoice, check_tunable
    from mse_pipeline.study.rehearsal import sample_limits, unreported_flags
    from mse_pipeline.study.scenario import Scenario
    from mse_pipeline.study.spawners import fewest_known_spawners
    from mse_pipeline.study.written import Written
else:
    __getattr__, __dir__, __all__ = exported(__name__, __file__)
