"""Runs a plan's jobs on this machine's threads."""

import threading

from threadpoolctl import threadpool_limits

from pipeline.execute.progress import Progress
from pipeline.execute.task import run_job
from pipeline.parallel import run_graph
from pipeline.plan.jobs import Job
from pipeline.store.backends import Folder


class ThreadExecutor:
    def __init__(self, workers: int) -> None:
        self.workers = workers

    def run(self, records: Folder, jobs: list[Job], progress: Progress) -> None:
        stop = threading.Event()

        def work(job: Job) -> None:
            run_job(records, job, stop)
            if not stop.is_set():
                progress.advance(job)

        with threadpool_limits(1):  # BLAS gives other bits on more threads
            run_graph("compute", work, jobs, self.workers, stop)

    def close(self) -> None:
        pass
