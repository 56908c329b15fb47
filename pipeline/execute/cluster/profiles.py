"""Reads a cluster.yaml."""

import inspect
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import dask
from pydantic import Field

from pipeline.extras import require
from ruinkernels.checks import suggest
from sweeps import InputError, document, spelling
from sweeps.errors import Place, shown
from sweeps.schema import Number, Section, Text, Whole, validated

QUEUES = {"slurm": "SLURM", "pbs": "PBS", "sge": "SGE", "lsf": "LSF", "htcondor": "HTCondor"}
Seconds = Annotated[Number, Field(gt=0)]
_COUNTS = {"cores", "processes", "job_cpu", "ncpus", "death_timeout"}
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


class _File(Section):
    default: Text | None = None
    clusters: Any


class Local(Section):
    workers: Annotated[Whole, Field(ge=1, le=4096)] | None = None
    memory_limit: Text = "auto"
    worker_timeout: Seconds = 120


class Address(Section):
    address: Text
    tls_ca_file: Text | None = None
    tls_client_cert: Text | None = None
    tls_client_key: Text | None = None
    worker_timeout: Seconds = 600


class _Jobs(Section):
    min: Whole = Field(1, ge=0)
    max: Whole = Field(1, ge=1)


@dataclass(frozen=True)
class Queue:
    kind: str
    jobs: _Jobs
    tls: bool
    worker_timeout: float
    place: Place
    options: dict[str, Any] = field(repr=False)

    def setting(self, name: str) -> Any:
        """From the profile, or else from the site's Dask configuration."""
        key = f"jobqueue.{self.options.get('config_name', self.kind)}.{name.replace('_', '-')}"
        return self.options.get(name, dask.config.get(key, None))


Profile = Local | Address | Queue


def _switch(value: Any, place: Place) -> bool:
    words = ("true", "yes", "on", "false", "no", "off")
    return words.index(spelling.choice(value, words, place, "switch")) < 3


def _queue_option(name: str, value: Any, place: Place) -> Any:
    if name in _COUNTS or name == "port":
        count = spelling.number(value, place)
        if not count.is_integer() or count < (name != "port"):
            raise place.error(f"is {shown(value)}", "give a whole number above 0")
        return int(count)
    if name in _SWITCHES:
        return _switch(value, place)
    if name == "scheduler_options":
        return {
            k: _queue_option(k, v, place / k) for k, v in spelling.mapping(value, place).items()
        }
    if name in _LISTS:
        return value if isinstance(value, list | dict) else [value]
    if not isinstance(value, str):
        raise place.error("is not one value", "give one, such as 64GB")
    return value


def queue_classes(kind: str) -> tuple[Any, Any]:
    cluster = getattr(
        require("dask_jobqueue", "cluster", f"a `{kind}` cluster"), f"{QUEUES[kind]}Cluster"
    )
    return cluster, cluster.job_cls


def _read_queue(kind: str, data: Any, place: Place) -> Queue:
    cluster, job = queue_classes(kind)
    known = {
        name
        for cls in (cluster, *job.__mro__[:2])
        for name in inspect.signature(cls.__init__).parameters
    }
    given, places = spelling.keys(
        data,
        ["jobs", "tls", "security", "worker_timeout", *sorted(known - _NOT_FROM_A_FILE)],
        place,
    )
    counts = given.pop("jobs", {})
    counts = counts if isinstance(counts, dict) else {"min": counts, "max": counts}
    jobs, _ = validated(_Jobs, counts, places.get("jobs", place))
    if jobs.min > jobs.max:
        raise places["jobs"].error("has `min` above `max`", "write {min: 1, max: 20}")
    switches = [_switch(given.pop(key), places[key]) for key in ("tls", "security") if key in given]
    tls = all(switches)
    timeout = spelling.number(
        given.pop("worker_timeout", 7 * 86400), places.get("worker_timeout", place)
    )
    options = {
        name: _queue_option(name, value, places[name])
        for name, value in given.items()
        if value is not None
    }
    profile = Queue(kind, jobs, tls, timeout, place, options)
    for name in ("cores", "memory"):
        if profile.setting(name) is None:
            raise (place / name).error("is missing", f"give the {name} of one job")
    if (walltime := options.get("walltime")) and walltime_seconds(kind, walltime) is None:
        hint = "write hours:minutes:seconds, such as 01:00:00"
        raise places["walltime"].error(f"is {shown(walltime)}", hint)
    if tls:
        require("cryptography", "cluster", "TLS")
    return profile


def read_profile(path: Path, name: str | None, workers: int | None) -> Profile:
    data, root = document.read(path)
    file, top = validated(_File, data, root)
    profiles = spelling.mapping(file.clusters, top["clusters"])
    wanted = name or file.default or (next(iter(profiles)) if len(profiles) == 1 else None)
    if wanted is None:
        raise root.error("does not say which cluster to use", "add `default:`, or pass --profile")
    if wanted not in profiles:
        if (found := spelling.find(wanted, profiles)) is None:
            raise top["clusters"].error(
                f"has no profile {shown(wanted)}", suggest(wanted, profiles)
            )
        wanted = found
    place = top["clusters"] / wanted
    rest = dict(spelling.mapping(profiles[wanted], place))
    key = next((key for key in rest if spelling.find(key, ["kind"])), "kind")
    kind = spelling.choice(rest.pop(key, None), ["local", *QUEUES, "address"], place / key, "kind")
    if kind == "local":
        return validated(Local, rest, place)[0].model_copy(
            update={"workers": workers} if workers else {}
        )
    if workers:
        raise InputError(
            f"--workers does not apply to a `{kind}` cluster", f"set its size in {path}"
        )
    return (
        validated(Address, rest, place)[0] if kind == "address" else _read_queue(kind, rest, place)
    )


def walltime_seconds(kind: str, text: str) -> int | None:
    """Each queue system reads a short walltime in its own way."""
    if not (match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text)):
        return None
    fields = [int(part) for part in match[2].split(":")]
    if match[1] or len(fields) == 3 or (kind, len(fields)) == ("lsf", 2):
        largest = 3600
    else:
        largest = 60 if kind in ("slurm", "lsf") or len(fields) == 2 else 1
    return int(match[1] or 0) * 86400 + sum(n * largest // 60**k for k, n in enumerate(fields))
