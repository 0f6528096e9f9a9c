from .batch import Batch as Batch, Stage as Stage, batches as batches
from .block import set_stage as set_stage, simulate as simulate, simulate_batch as simulate_batch
from .choice import (
    ANY_AMOUNT as ANY_AMOUNT,
    Need as Need,
    Scheduler as Scheduler,
    Work as Work,
    check_choice as check_choice,
    check_cluster as check_cluster,
    one_scheduler as one_scheduler,
    open_workers as open_workers,
)
from .compiling import load_kernels as load_kernels
from .filling import Filling as Filling
from .forked import tune_malloc as tune_malloc
from .progress import (
    Progress as Progress,
    is_watched as is_watched,
    progress_bar as progress_bar,
    status_line as status_line,
)
from .run import (
    FinishedRun as FinishedRun,
    Run as Run,
    Stages as Stages,
    carry_out as carry_out,
    run_study as run_study,
)
from .workers import Workers as Workers
