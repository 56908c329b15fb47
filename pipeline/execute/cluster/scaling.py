"""Adaptive scaling of a queue's jobs."""

import time
from typing import Any

from distributed import Adaptive

ABSENCE_SECONDS = 15.0  # a worker that crashed is restarted inside its job well within this
# Dask asks for enough workers to finish the tasks that it holds in this time. It holds only a few
# for each worker, so its own 5 s would leave a long sweep of short tasks a fraction of its jobs.
TARGET_DURATION = "50ms"


def _job_of(worker_name: str) -> str:
    """dask-jobqueue calls the workers of a job JOB-0, JOB-1 and so on."""
    return worker_name.rpartition("-")[0]


def _job_of_state(worker: Any) -> str:
    return _job_of(str(worker.name))


class ByWholeJobs(Adaptive):
    """Scaling for jobs of several workers.

    Dask's own never notices that such a job has ended, so it submits no successor. It also cancels
    a whole job when one of its workers is idle.
    """

    def __init__(self, cluster: Any, **options: Any) -> None:
        self.last_seen: dict[str, float] = {}
        super().__init__(cluster, worker_key=_job_of_state, **options)

    async def target(self) -> int:
        """How many workers Dask wants, after dropping the jobs whose workers have all gone."""
        now = time.monotonic()
        self.last_seen |= {_job_of(str(name)): now for name in self.observed}
        ended = {job for job, seen in self.last_seen.items() if now - seen > ABSENCE_SECONDS}
        for job in ended:
            del self.last_seen[job]
        await self.scale_down([name for name in self.plan if _job_of(name) in ended])
        return int(await super().target())


def scale_with_work(cluster: Any, workers_in_a_job: int, least: int, most: int) -> None:
    """A worker for each task that is left, on between `least` and `most` jobs."""
    scaling = ByWholeJobs if workers_in_a_job > 1 else Adaptive
    cluster.adapt(scaling, minimum_jobs=least, maximum_jobs=most, target_duration=TARGET_DURATION)
