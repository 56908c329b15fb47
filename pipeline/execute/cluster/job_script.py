"""Turns a queue's profile into the script of one job.

dask-jobqueue writes the script, but pastes each value in as it is. The quoting is done here.
"""

import math
import os
import re
import shlex
import sys
from typing import Any

from dask.utils import parse_timedelta

from pipeline.execute.cluster.queues import Queue, cluster_class
from pipeline.execute.cluster.walltime import as_the_queue_takes_it, times_in, walltime_seconds

DASHBOARD_ADDRESS = "127.0.0.1:0"
# A worker retires before the queue would kill its job, early enough to hand on its results and to
# make up for its own slow start. The margin is a share of the walltime, within these seconds.
RETIREMENT_SHARE = 0.15
LEAST_RETIREMENT_MARGIN, MOST_RETIREMENT_MARGIN = 20, 600
WORKER_ENVIRONMENT = [
    # `python -m` would put the job's folder, and a user's own pipeline.py, on the path.
    "export PYTHONSAFEPATH=1",
    # A paused worker waits for results to be spilled to disk, and ours hold none.
    "export DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False",
]
TLS_FLAGS = ("--tls-ca-file", "--tls-cert", "--tls-key")
_CLUSTER_KEYWORDS = ("scheduler_options", "shared_temp_directory", "silence_logs")
_VARIABLE = re.compile(r"(^~\w*/|\$\w+|\$\{[^\"`(){}]+\})")


def expanded(path: str) -> str:
    return os.path.expanduser(os.path.expandvars(path))


def _shell_word(text: str) -> str:
    """Quote text as one word of a shell, which still expands its `~/` and its variables."""
    parts = _VARIABLE.split(text)
    parts[::2] = [part and shlex.quote(part) for part in parts[::2]]
    parts[1::2] = [part if part.startswith("~") else f'"{part}"' for part in parts[1::2]]
    return "".join(parts)


def _worker_argument(item: str) -> str:
    """Quote an item of `worker_extra_args`, unless it is written for a shell, as `--name x` is."""
    return item if re.match(r"""-[\w-]+\s|[^"'`]*["'`]|.*\$\(""", item) else _shell_word(item)


def _directives(profile: Queue) -> list[str]:
    given = profile.setting("job_extra_directives") or profile.setting("job_extra") or []
    if isinstance(given, dict):
        return [f"{key}={value}" for key, value in given.items()]
    return list(map(str, given))


def _walltime(profile: Queue) -> str | None:
    """Return the text of the job's time limit. A directive overrides the key `walltime`."""
    resources = str(profile.setting("resource_spec") or "")
    text = times_in(profile.kind, [resources, *_directives(profile)])[0]
    text = text or profile.setting("walltime")
    return None if text is None else as_the_queue_takes_it(profile.kind, str(text))


def _job_seconds(profile: Queue) -> float:
    """Return the time for which the queue is sure to let a job run. It may be infinite."""
    header = _job(profile, _keywords(profile, log_directory=None)).job_header
    limit, sooner = times_in(profile.kind, _header_lines(header) or _directives(profile))
    if profile.kind == "slurm":
        limit = os.environ.get("SBATCH_TIMELIMIT") or limit  # it overrides the script
    return min(walltime_seconds(profile.kind, text or "") or math.inf for text in (limit, sooner))


def _header_lines(header: str | None) -> list[str]:
    """Return each directive without its first word. HTCondor's jobs have no such header."""
    return [line.partition(" ")[2] for line in (header or "").splitlines()]


def _worker_flags(profile: Queue) -> list[str]:
    """Return the user's worker flags, plus our defaults for those that the user did not set."""
    flags = [_worker_argument(str(item)) for item in profile.setting("worker_extra_args") or []]
    given = {word.split("=")[0] for item in flags for word in item.split()}
    if "--dashboard-address" not in given:
        flags += ["--dashboard-address", DASHBOARD_ADDRESS]
    if "--lifetime" not in given and math.isfinite(walltime := _job_seconds(profile)):
        margin = max(RETIREMENT_SHARE * walltime, LEAST_RETIREMENT_MARGIN)
        margin = min(margin, MOST_RETIREMENT_MARGIN, walltime / 2)
        flags += ["--lifetime", f"{walltime - margin:.0f}s"]
        if "--lifetime-stagger" not in given:  # so that the workers do not all leave at once
            flags += ["--lifetime-stagger", f"{margin / 4:.0f}s"]
    return flags


def lifetime(profile: Queue) -> float:
    """Return the seconds after which a worker retires, or its job ends. They may be infinite."""
    flags = " ".join(_worker_flags(profile))
    given = re.findall(r"""--lifetime[=\s]+["']?([\d.]+ ?[a-zA-Z]*)""", flags)
    try:
        seconds = parse_timedelta(given[-1].strip()) if given else None
    except (KeyError, ValueError):
        hint = "write a number and a unit, such as 50m"
        raise profile.place.error(f"gives workers the lifetime `{given[-1]}`", hint) from None
    return min(seconds or math.inf, _job_seconds(profile))


def workers_in_a_job(profile: Queue) -> int:
    """Return one for each core by default, so that a unit which kills its worker kills no other."""
    return int(profile.setting("processes") or profile.setting("cores"))


def _keywords(profile: Queue, **changes: Any) -> dict[str, Any]:
    """Return the keyword arguments for dask-jobqueue's job class."""
    options = {key: x for key, x in profile.options.items() if key not in _CLUSTER_KEYWORDS}
    options["processes"] = workers_in_a_job(profile)
    prologue = profile.setting("job_script_prologue") or []
    options["job_script_prologue"] = [*WORKER_ENVIRONMENT, *prologue]
    options.setdefault("protocol", "tls" if profile.tls else "tcp")
    if profile.kind != "htcondor":
        options["walltime"] = _walltime(profile)
    if logs := profile.setting("log_directory"):
        options["log_directory"] = expanded(logs)
    for name in ("local_directory", "interface"):
        if value := profile.setting(name):
            options[name] = _shell_word(value)
    # What is not a file here may be a command of several words, such as `apptainer exec X python`.
    python = profile.setting("python") or sys.executable
    options["python"] = _shell_word(python) if os.path.exists(expanded(python)) else python
    return options | changes


def _job(profile: Queue, options: dict[str, Any], address: str = "", name: str = "NAME") -> Any:
    job_class = cluster_class(profile.kind).job_cls
    try:
        return job_class(address or f"{options['protocol']}://SCHEDULER", name=name, **options)
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise profile.place.error(
            f"is not accepted by dask-jobqueue: {error}", "see its documentation of these keys"
        ) from None


def build_job(profile: Queue, tls_files: list[str], address: str, name: str, **changes: Any) -> Any:
    """Return dask-jobqueue's job for these workers. `tls_files` are the values of `TLS_FLAGS`."""
    flags = _worker_flags(profile)
    flags += [f"{flag} {shlex.quote(x)}" for flag, x in zip(TLS_FLAGS, tls_files, strict=False)]
    job = _job(profile, _keywords(profile, worker_extra_args=flags, **changes), address, name)
    if job.job_header:
        lines = job.job_header.split("\n")
        written = len(lines) - len(_directives(profile))  # the user's own come last, and stay
        lines[:written] = [
            re.sub(r"""^(\S+ -[AJNPeopq] )([^"]*[\s#'][^"]*)$""", r'\1"\2"', line)
            for line in lines[:written]
        ]
        job.job_header = "\n".join(lines)
    return job


def job_script(profile: Queue) -> str:
    """Return the script of one job, to show. This validates the profile, and writes nothing."""
    files = ["TEMPORARY_CA-FILE", "TEMPORARY_CERT", "TEMPORARY_KEY"] if profile.tls else []
    return str(build_job(profile, files, "", "NAME", log_directory=None).job_script())
