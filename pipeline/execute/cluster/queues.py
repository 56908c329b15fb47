"""The profile of a batch queue: a few keys of our own, and dask-jobqueue's keywords."""

import inspect
import re
from dataclasses import dataclass, field
from typing import Any

import dask
from pydantic import Field

from pipeline.extras import require
from sweeps import spelling
from sweeps.errors import Place, shown
from sweeps.schema import Section, Whole, validated

# Each kind, and how the name of its class in dask-jobqueue starts.
QUEUES = {"slurm": "SLURM", "pbs": "PBS", "sge": "SGE", "lsf": "LSF", "htcondor": "HTCondor"}
MINUTE, HOUR, DAY = 60, 3600, 86400
DEFAULT_WORKER_TIMEOUT = 7 * DAY  # a job can wait for days in a busy queue

_OWN_KEYS = ("jobs", "tls", "security", "worker_timeout")
_ON, _OFF = ("true", "yes", "on"), ("false", "no", "off")
# A file's values arrive as text, so these tell which keywords take something else.
_LEAST_OF_WHOLE_NUMBERS = {
    "cores": 1,
    "processes": 1,
    "job_cpu": 1,
    "ncpus": 1,
    "death_timeout": 1,
    "port": 0,  # which means any free one
}
_LISTS = {
    "job_extra_directives",
    "job_script_prologue",
    "job_script_epilogue",
    "job_directives_skip",
    "worker_extra_args",
    "submit_command_extra",
    "cancel_command_extra",
}
_SWITCHES = {"nanny", "use_stdin", "dashboard"}
# Keywords that hold Python objects, or that ruinsweep sets itself.
_NOT_FROM_A_FILE = {
    "self",
    "scheduler",
    "name",
    "security",
    "loop",
    "asynchronous",
    "job_cls",
    "scheduler_cls",
    "n_workers",
    "host",
    "dashboard_address",
    "kwargs",
    "base_class_kwargs",
    "job_kwargs",
    "env_extra",  # dask-jobqueue would ignore these two, beside the keys that replaced them
    "extra",
}


class _Jobs(Section):
    min: Whole = Field(1, ge=0)
    max: Whole = Field(1, ge=1)


@dataclass(frozen=True)
class Queue:
    """A cluster whose workers run in the jobs of a batch queue."""

    kind: str  # a key of QUEUES
    jobs: _Jobs
    tls: bool
    worker_timeout: float
    place: Place
    options: dict[str, Any] = field(repr=False)  # for dask-jobqueue

    def setting(self, name: str) -> Any:
        """From the profile, or else from the site's Dask configuration."""
        key = f"jobqueue.{self.options.get('config_name', self.kind)}.{name.replace('_', '-')}"
        return self.options.get(name, dask.config.get(key, None))


def cluster_class(kind: str) -> Any:
    """dask-jobqueue's class for this queue. Its `job_cls` is the class of one job."""
    jobqueue = require("dask_jobqueue", "cluster", f"a `{kind}` cluster")
    return getattr(jobqueue, f"{QUEUES[kind]}Cluster")


def walltime_seconds(kind: str, text: str) -> int | None:
    """None if the text is no walltime. Each queue system reads a short one in its own way:

    text        Slurm            LSF              the others
    1           minutes          minutes          seconds
    1:2         minutes:seconds  hours:minutes    minutes:seconds
    1:2:3       hours:minutes:seconds everywhere
    1-2[:3:4]   days-hours[:minutes:seconds] everywhere
    """
    if not (match := re.fullmatch(r"(?:(?P<days>\d+)-)?(?P<clock>\d+(?::\d+){0,2})", text)):
        return None
    fields = [int(part) for part in match["clock"].split(":")]
    if match["days"] or len(fields) == 3 or (kind == "lsf" and len(fields) == 2):
        lengths = [HOUR, MINUTE, 1]
    elif kind in ("slurm", "lsf") or len(fields) == 2:
        lengths = [MINUTE, 1]
    else:
        lengths = [1]
    seconds = sum(count * length for count, length in zip(fields, lengths, strict=False))
    return int(match["days"] or 0) * DAY + seconds


def _switch(value: object, place: Place) -> bool:
    return spelling.choice(value, _ON + _OFF, place, "switch") in _ON


def _option(name: str, value: object, place: Place) -> object:
    """A value from the file, in the type that dask-jobqueue takes under this keyword."""
    if name in _LEAST_OF_WHOLE_NUMBERS:
        number = spelling.number(value, place)
        if not number.is_integer() or number < _LEAST_OF_WHOLE_NUMBERS[name]:
            raise place.error(f"is {shown(value)}", "give a whole number above 0")
        return int(number)
    if name in _SWITCHES:
        return _switch(value, place)
    if name == "scheduler_options":
        inner = spelling.mapping(value, place)
        return {key: _option(key, item, place / key) for key, item in inner.items()}
    if name in _LISTS:
        return value if isinstance(value, list | dict) else [value]
    if not isinstance(value, str):
        raise place.error("is not one value", "give one, such as 64GB")
    return value


def _keywords(kind: str) -> list[str]:
    """Read from the installed dask-jobqueue, so that they follow its version."""
    cluster = cluster_class(kind)
    job, any_job = cluster.job_cls.__mro__[:2]
    names = {
        name
        for cls in (cluster, job, any_job)
        for name in inspect.signature(cls.__init__).parameters
    }
    return sorted(names - _NOT_FROM_A_FILE)


def _read_jobs(value: object, place: Place) -> _Jobs:
    """A range, or one number for both of its ends."""
    if not isinstance(value, dict):
        value = {"min": value, "max": value}
    jobs, _ = validated(_Jobs, value, place)
    if jobs.min > jobs.max:
        raise place.error("has `min` above `max`", "write {min: 1, max: 20}")
    return jobs


def read_queue(kind: str, data: object, place: Place) -> Queue:
    given, places = spelling.keys(data, [*_OWN_KEYS, *_keywords(kind)], place)
    jobs = _read_jobs(given.get("jobs", {}), places.get("jobs", place))
    # `security` is dask-jobqueue's name for `tls`. It is on unless one of them turns it off.
    switches = [_switch(given[key], places[key]) for key in ("tls", "security") if key in given]
    timeout = spelling.number(
        given.get("worker_timeout", DEFAULT_WORKER_TIMEOUT), places.get("worker_timeout", place)
    )
    options: dict[str, Any] = {
        name: _option(name, value, places[name])
        for name, value in given.items()
        if name not in _OWN_KEYS and value is not None
    }
    profile = Queue(
        kind, jobs=jobs, tls=all(switches), worker_timeout=timeout, place=place, options=options
    )
    for name in ("cores", "memory"):
        if profile.setting(name) is None:
            raise (place / name).error("is missing", f"give the {name} of one job")
    if (walltime := options.get("walltime")) and walltime_seconds(kind, walltime) is None:
        hint = "write hours:minutes:seconds, such as 01:00:00"
        raise places["walltime"].error(f"is {shown(walltime)}", hint)
    if profile.tls:
        require("cryptography", "cluster", "TLS")
    return profile
