"""What the driver asks of threads and of a cluster alike."""

from typing import Protocol

from pipeline.execute.progress import Progress
from pipeline.plan.jobs import Job
from pipeline.store.backends import Folder


class Executor(Protocol):
    workers: int

    def run(self, records: Folder, jobs: list[Job], progress: Progress) -> None: ...

    def close(self) -> None: ...
