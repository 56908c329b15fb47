"""The profile of a batch queue: a few keys of our own, and dask-jobqueue's keywords."""

import inspect
import re
import signal
from dataclasses import dataclass, field
from typing import Any

import dask
from pydantic import Field

from pipeline.execute.cluster.walltime import DAY, walltime_seconds
from pipeline.extras import require
from sweeps import spelling
from sweeps.errors import Place, shown
from sweeps.schema import Section, Whole, validated

# Each kind of queue, and the prefix of its class name in dask-jobqueue.
QUEUES = {"slurm": "SLURM", "pbs": "PBS", "sge": "SGE", "lsf": "LSF", "htcondor": "HTCondor"}
DEFAULT_WORKER_TIMEOUT = 7 * DAY  # a job can wait for days in a busy queue

_OWN_KEYS = ("jobs", "tls", "security", "worker_timeout")
_ON, _OFF = ("true", "yes", "on"), ("false", "no", "off")
# A file's values arrive as text. These tables list the keywords that take another type.
_INTEGER_MINIMUMS = {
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
_QUOTED_IN_DIRECTIVES = ("account", "job_name", "log_directory", "project", "queue")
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
        """Return a setting from the profile, or else from the site's Dask configuration."""
        key = f"jobqueue.{self.options.get('config_name', self.kind)}.{name.replace('_', '-')}"
        return self.options.get(name, dask.config.get(key, None))


def cluster_class(kind: str) -> Any:
    """Return dask-jobqueue's cluster class for this queue. Its `job_cls` is the job class."""
    on_ctrl_c = signal.getsignal(signal.SIGINT)
    jobqueue = require("dask_jobqueue", "cluster", f"a `{kind}` cluster")
    if signal.getsignal(signal.SIGINT) != on_ctrl_c:  # its import makes Ctrl-C exit with code 0
        signal.signal(signal.SIGINT, on_ctrl_c)
    return getattr(jobqueue, f"{QUEUES[kind]}Cluster")


def _switch(value: object, place: Place) -> bool:
    return spelling.choice(value, _ON + _OFF, place, "switch") in _ON


def _option(name: str, value: object, place: Place) -> object:
    """Convert a value from the file to the type that dask-jobqueue takes for this keyword."""
    if name in _INTEGER_MINIMUMS:
        number = spelling.number(value, place)
        if not number.is_integer() or number < _INTEGER_MINIMUMS[name]:
            raise place.error(f"is {shown(value)}", "give a whole number above 0")
        return int(number)
    if name in _SWITCHES:
        return _switch(value, place)
    if name == "scheduler_options":
        inner = spelling.mapping(value, place)
        return {key: _option(key, item, place / key) for key, item in inner.items()}
    if name in _LISTS:
        items = value if isinstance(value, list | dict) else [value]
        values = items.values() if isinstance(items, dict) else items
        if not all(isinstance(item, str) for item in values):
            raise place.error("has an item that is not one line of text", "put each in quotes")
        return items
    if not isinstance(value, str):
        raise place.error("is not one value", "give one, such as 64GB")
    return value


def _check_for_the_script(kind: str, name: str, value: object, place: Place) -> None:
    """Refuse a value that no quoting would keep in its place in the job script."""
    if isinstance(value, dict) and name in _LISTS and kind != "htcondor":
        raise place.error("is a mapping", "write a list, with one line of text in each item")
    items = [*value, *value.values()] if isinstance(value, dict) else value
    text = " ".join(map(str, items if isinstance(items, list) else [items]))
    is_shell_code = name == "job_script_prologue" and kind != "htcondor"
    if not is_shell_code and re.search(r"[\0\n\r]", text):
        hint = "write it on one line; commands go in `job_script_prologue`, one in each item"
        raise place.error("has a line break, which would split a line of the job script", hint)
    if name in _QUOTED_IN_DIRECTIVES and re.search(r'["\\]', text):
        raise place.error("has a double quote or a backslash", "leave it out: spaces need neither")


def _keywords(kind: str) -> list[str]:
    """Return the keywords that a profile may set, read from the installed dask-jobqueue."""
    cluster = cluster_class(kind)
    job, any_job = cluster.job_cls.__mro__[:2]
    names = {
        name
        for cls in (cluster, job, any_job)
        for name in inspect.signature(cls.__init__).parameters
    }
    return sorted(names - _NOT_FROM_A_FILE)


def _read_jobs(value: object, place: Place) -> _Jobs:
    """Read `jobs`, which is either `{min, max}` or one number for both."""
    if not isinstance(value, dict):
        value = {"min": value, "max": value}
    jobs, _ = validated(_Jobs, value, place)
    if jobs.min > jobs.max:
        raise place.error("has `min` above `max`", "write {min: 1, max: 20}")
    return jobs


def read_queue(kind: str, data: object, place: Place) -> Queue:
    """Validate a batch queue's settings and return its profile."""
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
    for name in _keywords(kind):
        _check_for_the_script(kind, name, profile.setting(name), places.get(name, place / name))
    for name in ("cores", "memory"):
        if profile.setting(name) is None:
            raise (place / name).error("is missing", f"give the {name} of one job")
    if (walltime := options.get("walltime")) and walltime_seconds(kind, walltime) is None:
        hint = "write hours:minutes:seconds, such as 01:00:00"
        raise places["walltime"].error(f"is {shown(walltime)}", hint)
    if profile.tls:
        require("cryptography", "cluster", "TLS")
    return profile
