from .batch import Batch as Batch, Futures as Futures, batches as batches
from .block import Outcome as Outcome, futures_of as futures_of, simulate_rest as simulate_rest
from .choice import (
    ANY_AMOUNT as ANY_AMOUNT,
    Need as Need,
    Work as Work,
    check_choice as check_choice,
    check_cluster as check_cluster,
    one_scheduler as one_scheduler,
    open_workers as open_workers,
)
from .job import simulate as simulate
from .memory import keep_freed_memory as keep_freed_memory
from .progress import (
    Progress as Progress,
    is_watched as is_watched,
    progress_bar as progress_bar,
    status_line as status_line,
)
from .run import FinishedRun as FinishedRun, Run as Run, carry_out as carry_out
from .stages import Stages as Stages
from .workers import InProcess as InProcess, Workers as Workers
