"""Where and when blocks run: in this process, on local workers or on a cluster.
A `Run` takes a plan into a store, stage by stage."""

from typing import TYPE_CHECKING

from mse_pipeline.lazy import exported

if TYPE_CHECKING:
    from mse_pipeline.execution.batch import Batch, Stage, batches
    from mse_pipeline.execution.block import set_stage, simulate, simulate_batch
    from mse_pipeline.execution.choice import (
        ANY_AMOUNT,
        Need,
        Scheduler,
        Work,
        check_choice,
        check_cluster,
        one_scheduler,
        open_workers,
    )
    from mse_pipeline.execution.compiling import load_kernels
    from mse_pipeline.execution.filling import Filling
    from mse_pipeline.execution.forked import tune_malloc
    from mse_pipeline.execution.progress import Progress, is_watched, progress_bar, status_line
    from mse_pipeline.execution.run import FinishedRun, Run, Stages, carry_out, run_study
    from mse_pipeline.execution.workers import Workers
else:
    __getattr__, __dir__, __all__ = exported(__name__, __file__)
