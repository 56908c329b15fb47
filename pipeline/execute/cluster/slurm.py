"""Asks SLURM what became of a queue job or why it waits, and finds the job's log."""

import glob
import math
import os
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

from pipeline.execute.cluster.walltime import walltime_seconds

ANSWER_SECONDS = 30
LOG_LINES, LOG_BYTES = 12, 4096  # at most this much of the end of a log is shown
PENDING, RUNNING, FORGOTTEN = "PENDING", "RUNNING", "FORGOTTEN"
ENDED = {
    "BOOT_FAIL",
    "CANCELLED",
    "COMPLETED",
    "DEADLINE",
    "FAILED",
    "NODE_FAIL",
    "OUT_OF_MEMORY",
    "PREEMPTED",
    "TIMEOUT",
    FORGOTTEN,
}
# The reasons for waiting that the job's own request causes, so that no wait clears them, with their
# fixes. Limits on all the jobs of a user or a group are not among them, nor are holds and outages.
FIXES = {
    r"PartitionTimeLimit|(Assoc|QOS)MaxWallDurationPerJob\w*": (
        "shorten `walltime`, or choose another `queue`; `sinfo` shows each one's time limit"
    ),
    r"Partition(Config|NodeLimit|M..Nodes)|MaxMemPerLimit|BadConstraints|QOSMin\w+"
    r"|(Assoc|QOS)Max\w+Per(Job|Node)(Limit)?": (
        "fit `cores`, `memory`, `walltime` and `job_extra_directives` to the limits of the "
        "`queue`, or choose another"
    ),
    r"Invalid(Account|QOS)|(Account|QOS)NotAllowed|Job's (account|QOS) not permitted.*": (
        "give an `account`, and a --qos in `job_extra_directives`, that may use this `queue`"
    ),
    r"DependencyNeverSatisfied|ReservationDeleted": (
        "take that dependency or reservation out of `job_extra_directives`"
    ),
}


class State(NamedTuple):
    """What `squeue` says of a job."""

    cluster: str
    name: str
    partitions: str = ""
    walltime: str = ""
    reason: str = ""

    @property
    def fix(self) -> str | None:
        """What to change if the job waits for a reason that never clears, and else None."""
        fixes = (fix for reasons, fix in FIXES.items() if re.fullmatch(reasons, self.reason))
        return next(fixes, None) if self.name == PENDING else None


def _directive(header: str, short: str, long: str) -> str | None:
    """Return the last value that a job script's header gives this option, or None."""
    option = rf"^#SBATCH\s+(?:-{short}\s*|--{long}[=\s]\s*)"
    values = re.findall(option + r"""("[^"]*"|'[^']*'|\S+)""", header, re.MULTILINE)
    return values[-1].strip("\"'") if values else None


def cluster_in(answer: str) -> str:
    """Return the cluster that sbatch's answer names, or "".

    It names one whenever a directive or a variable has asked for one, or for a choice of several.
    """
    match = re.search(r"(?:batch job \d+ on cluster |^\d+;)(\S+)", answer, re.MULTILINE)
    return match[1] if match else ""


def cluster_flags(cluster: str) -> list[str]:
    return ["-M", cluster] if cluster else []


def without_filters() -> dict[str, str]:
    """Return the environment without a user's defaults, which could hide a job from a command."""
    filters = ("SQUEUE_", "SCANCEL_", "SINFO_")
    return {key: text for key, text in os.environ.items() if not key.startswith(filters)}


def _ask(command: list[str], cluster: str) -> str | None:
    """Return what the command prints, or None if the queue does not answer."""
    try:
        answer = subprocess.run(
            [*command, "--noheader", *cluster_flags(cluster)],
            capture_output=True,
            text=True,
            errors="replace",
            env=without_filters(),
            timeout=ANSWER_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired):
        return None
    return None if answer.returncode and "Invalid job id" not in answer.stderr else answer.stdout


def states(cluster: str, job_ids: list[str]) -> dict[str, State]:
    """Return each job's state by its id, or an empty mapping if the queue does not answer."""
    flags = ["--all", "--states=all", "--format=%F %T %P %l %r", f"--jobs={','.join(job_ids)}"]
    if (answer := _ask(["squeue", *flags], cluster)) is None:
        return {}
    rows = re.findall(r"^(\d+) (\w+) ?(\S*) ?(\S*) ?(.*)", answer, re.MULTILINE)
    known = {job_id: State(cluster, *rest) for job_id, *rest in rows}
    return {job_id: known.get(job_id, State(cluster, FORGOTTEN)) for job_id in job_ids}


def holds_everywhere(state: State) -> bool:
    """Return whether a job's reason holds in all its partitions. SLURM gives only one's."""
    if "," not in state.partitions or state.reason.startswith(("Dependency", "Reservation")):
        return True
    if state.reason != "PartitionTimeLimit":
        return False
    answer = _ask(["sinfo", f"--partition={state.partitions}", "--format=limit=%l"], state.cluster)
    limits = [walltime_seconds("slurm", x) or math.inf for x in re.findall(r"=(\S+)", answer or "")]
    return max(limits, default=math.inf) < (walltime_seconds("slurm", state.walltime) or 0)


def end_of_log(header: str, job_id: str) -> str:
    """Return a clause for a message that names the job's error log and quotes its last lines."""
    name = _directive(header, "e", "error") or _directive(header, "o", "output") or "slurm-%j.out"
    name = re.sub("%[jJA]", job_id, name)
    try:
        paths = map(Path, glob.glob(re.sub(r"%\d*[a-zA-Z]", "*", glob.escape(name))))
        path = max(paths, key=lambda path: path.stat().st_mtime)
        with path.open("rb") as log:
            log.seek(max(path.stat().st_size - LOG_BYTES, 0))
            lines = log.read(LOG_BYTES).decode(errors="replace").strip().splitlines()
    except (OSError, ValueError):
        return f"it left no log at {name}; set `log_directory` to a folder that the nodes share"
    if not lines:
        return f"its log {path} is empty"
    return f"its log {path} ends:" + "".join(f"\n  | {line}" for line in lines[-LOG_LINES:])
