"""The driver's cost for each task, and its memory. `python -m benchmarks.scheduler`

Each unit is a task of its own here, and takes no time, so the driver is all that is measured.
"""

import resource
import tempfile
import time
from unittest import mock

import sweeps
from pipeline import driver
from pipeline.execute.cluster import launch, profiles
from pipeline.execute.progress import Progress
from pipeline.plan import planner


def measure(units: int, one_to_a_task: bool) -> str:
    axes = {"u": list(range(10)), "rho": {"start": 0.01, "stop": 1, "num": units}}
    sweep = sweeps.load({"axes": axes | {"distribution": {"family": "exponential", "rate": 1}}})
    executor, progress = launch.executor_for(profiles.Local(workers=2)), Progress()
    run, spent = executor.run, []

    def timed(*arguments: object) -> None:
        start = time.process_time()  # the scheduler runs in this process, and the workers do not
        run(*arguments)
        spent.append(time.process_time() - start)

    sizes = (
        {"PIECE_SECONDS": 0, "TASK_SECONDS": 0}
        if one_to_a_task
        else {"PIECE_SECONDS": planner.PIECE_SECONDS}
    )
    with (
        tempfile.TemporaryDirectory() as out,
        mock.patch.multiple(planner, **sizes),
        mock.patch.object(executor, "run", timed),
    ):
        start = time.perf_counter()
        (finding,) = driver.execute(
            sweep, driver.result_folder(sweep, out), executor, progress, report=False
        )
        wall = time.perf_counter() - start
    assert finding.statuses[1] == sweep.cells
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6
    return (
        f"{units:,} units in {progress.tasks:,} tasks: {wall:.0f} s, peak {peak:.0f} MB, "
        f"{1000 * sum(spent) / progress.tasks:.1f} ms of the driver's CPU a task"
    )


if __name__ == "__main__":
    for arguments in ((10_000, False), (100_000, False), (10_000, True)):
        print(measure(*arguments), flush=True)
