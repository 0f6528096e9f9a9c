"""The jobs of a batch system, such as SLURM, kept at their number for as long as a run lasts.

dask-jobqueue submits each job once, and leaves a refusal in a log that nobody reads.
"""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import dask
from distributed.deploy.spec import ProcessInterface

_SECONDS_TO_RETRY = 60

logger = logging.getLogger(__name__)


class BatchJobs:
    """Replaces the jobs that end or are refused. `cleaned` takes secrets out of a message."""

    def __init__(self, cleaned: Callable[[object], str]) -> None:
        self._cleaned = cleaned
        self._refusals: dict[Any, str] = {}
        self._due: dict[Any, float] = {}
        """When to replace a job, unless a worker of it is seen again. A queued job has no time."""
        self._warned: set[str] = set()

    def watched(self, job_class: Any) -> type:
        """The class of job, noting a refusal where it would raise one."""

        async def start(job: Any) -> None:
            try:
                await job_class.start(job)
            except Exception as error:
                said = str(error).rpartition("stderr:\n")[2].strip() or error
                self._due[job.name] = time.monotonic() + _SECONDS_TO_RETRY
                self._refusals[job.name] = (
                    f"{job.submit_command} did not accept a job: {self._cleaned(said)}"
                )
                await ProcessInterface.start(job)

        return type(job_class.__name__, (job_class,), {"start": start})

    @contextlib.contextmanager
    def kept_up(self, cluster: Any, stop: Callable[[str], None]) -> Iterator[None]:
        """Tend the jobs meanwhile. `stop` is told why, if none is left running or queued."""
        done = threading.Event()

        def keep() -> None:
            while not done.wait(0.5):
                try:
                    cause = cluster.sync(self._tend, cluster)
                    if cause:
                        return stop(cause)
                except Exception as error:
                    self._warn(f"Cannot replace a job: {self._cleaned(error)}")
            return None

        thread = threading.Thread(target=keep, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join(30)

    async def _tend(self, cluster: Any) -> str | None:
        """Replace the jobs that are due. Returns a refusal, if every job has met one."""
        now = time.monotonic()
        jobs = list(cluster.worker_spec)
        refusals = [self._refusals[job] for job in jobs if job in self._refusals]
        if refusals and len(refusals) == len(jobs):
            return refusals[-1]
        for refusal in refusals:
            self._warn(f"{refusal}. The run goes on with fewer workers")
        # A worker that crashed comes back within this time, in the same job.
        grace = dask.utils.parse_timedelta(
            dask.config.get("distributed.deploy.lost-worker-timeout")
        )
        names = {str(worker.name) for worker in cluster.scheduler.workers.values()}
        names |= {name.rpartition("-")[0] for name in names}
        self._due |= {job: now + grace for job in jobs if str(job) in names}
        ended = [job for job in jobs if self._due.get(job, now) < now]
        for job in ended:
            if job not in self._refusals:
                logger.info("The job %s has ended, so another is submitted", job)
            cluster.worker_spec.update(cluster.new_worker_spec())  # first, for a name of its own
            del cluster.worker_spec[job]
        if ended:
            await cluster
        return None

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            logger.warning("%s", message)
