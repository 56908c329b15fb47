"""Adaptive scaling for queue jobs that each run several workers."""

import time
from typing import Any

from distributed import Adaptive

ABSENCE_SECONDS = 15.0  # a worker that crashed is restarted inside its job well within this


def _job_of(worker_name: str) -> str:
    """dask-jobqueue calls the workers of a job JOB-0, JOB-1 and so on."""
    return worker_name.rpartition("-")[0]


def _job_of_state(worker: Any) -> str:
    return _job_of(str(worker.name))


class ByWholeJobs(Adaptive):
    """Dask's own scaling never notices that such a job has ended, so it submits no successor. It
    also cancels a whole job when one of its workers is idle."""

    def __init__(self, cluster: Any, **options: Any) -> None:
        self.last_seen: dict[str, float] = {}
        super().__init__(cluster, worker_key=_job_of_state, **options)

    async def target(self) -> int:
        now = time.monotonic()
        self.last_seen |= {_job_of(str(name)): now for name in self.observed}
        ended = {job for job, seen in self.last_seen.items() if now - seen > ABSENCE_SECONDS}
        for job in ended:
            del self.last_seen[job]
        await self.scale_down([name for name in self.plan if _job_of(name) in ended])
        return int(await super().target())
