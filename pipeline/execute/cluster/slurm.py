"""Asks SLURM what became of a queue job, and finds the job's log."""

import glob
import os
import re
import subprocess
from pathlib import Path

ANSWER_SECONDS = 30
LOG_LINES, LOG_BYTES = 12, 4096  # the end of a log that is shown, at most
RUNNING, FORGOTTEN = "RUNNING", "FORGOTTEN"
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


def _directive(header: str, short: str, long: str) -> str | None:
    """The value that a job script's header gives this option last."""
    values = re.findall(rf"^#SBATCH\s+(?:-{short}\s*|--{long}[=\s]\s*)(\S+)", header, re.MULTILINE)
    return values[-1].strip("\"'") if values else None


def can_be_asked(header: str) -> bool:
    """A job that is sent to another cluster is unknown to this one's `squeue`."""
    return _directive(header, "M", "clusters?") is None


def states(job_ids: list[str]) -> dict[str, str]:
    """The state of each job, or nothing if the queue does not answer."""
    command = ["squeue", "--noheader", "--all", "--states=all", "--format=%F %T"]
    # A user's own defaults could hide a job that is alive.
    unfiltered = {key: text for key, text in os.environ.items() if not key.startswith("SQUEUE_")}
    try:
        answer = subprocess.run(
            [*command, f"--jobs={','.join(job_ids)}"],
            capture_output=True,
            text=True,
            errors="replace",
            env=unfiltered,
            timeout=ANSWER_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired):
        return {}
    if answer.returncode and "Invalid job id" not in answer.stderr:
        return {}
    known = dict(re.findall(r"^(\d+) (\w+)", answer.stdout, re.MULTILINE))
    return {job_id: known.get(job_id, FORGOTTEN) for job_id in job_ids}


def end_of_log(header: str, job_id: str) -> str:
    """For a message: where the job's errors went, and the last of them."""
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
