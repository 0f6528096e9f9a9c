"""Management strategy evaluation: load a study, run it, and read its results as xarray objects."""

from typing import TYPE_CHECKING

from mse_pipeline.lazy import exported

if TYPE_CHECKING:
    from mse_pipeline.advice import advise
    from mse_pipeline.conditioning import condition
    from mse_pipeline.decision import compare, sensitivity, verdict
    from mse_pipeline.errors import InputError, RunError
    from mse_pipeline.execution import run_study
    from mse_pipeline.importing import import_assessment
    from mse_pipeline.long_run import equilibrium
    from mse_pipeline.posteriors import fit_recruitment, read_draws, survey_bias, survey_biomass
    from mse_pipeline.report import chart, write_report
    from mse_pipeline.results import (
        compute_statistics,
        export,
        open_results,
        open_runs,
        open_statistics,
    )
    from mse_pipeline.store import store_status
    from mse_pipeline.study import copy_example, list_examples, load_study
    from mse_pipeline.tuning import tune
else:
    __getattr__, __dir__, __all__ = exported(__name__, __file__)
