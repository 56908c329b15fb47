"""Reads a cluster.yaml. The profile of a batch queue is read in `queues`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from pipeline.execute.cluster.queues import QUEUES, Queue, read_queue
from ruinkernels.validation import suggest
from sweeps import InputError, document, spelling
from sweeps.errors import Place, shown
from sweeps.schema import Number, Section, Text, Whole, validated

Seconds = Annotated[Number, Field(gt=0)]


class _File(Section):
    default: Text | None = None
    clusters: Any


class Local(Section):
    """The profile of a cluster of worker processes on this machine."""

    workers: Annotated[Whole, Field(ge=1, le=4096)] | None = None
    memory_limit: Text = "auto"
    worker_timeout: Seconds = 120


class Address(Section):
    """The profile of a scheduler that is already running."""

    address: Text
    tls_ca_file: Text | None = None
    tls_client_cert: Text | None = None
    tls_client_key: Text | None = None
    worker_timeout: Seconds = 600


Profile = Local | Address | Queue


def _proper_name(wanted: str, profiles: Mapping[str, object], place: Place) -> str:
    """Return the profile's name as the file spells it."""
    if wanted in profiles:
        return wanted
    if (found := spelling.find(wanted, profiles)) is None:
        raise place.error(f"has no profile {shown(wanted)}", suggest(wanted, profiles))
    return found


def read_profile(path: Path, name: str | None, workers: int | None) -> Profile:
    """Return the profile with this name, or else the file's default or only profile.

    `workers`, from the command line, overrides the size of a local cluster.
    """
    data, root = document.read(path)
    file, places = validated(_File, data, root)
    profiles = spelling.mapping(file.clusters, places["clusters"])
    wanted = name or file.default
    if not wanted:
        if len(profiles) != 1:
            hint = "add `default:`, or pass --profile"
            raise root.error("does not say which cluster to use", hint)
        wanted = next(iter(profiles))
    wanted = _proper_name(wanted, profiles, places["clusters"])

    place = places["clusters"] / wanted
    settings = dict(spelling.mapping(profiles[wanted], place))
    kind_key = next((key for key in settings if spelling.find(key, ["kind"])), "kind")
    kinds = ["local", *QUEUES, "address"]
    kind = spelling.choice(settings.pop(kind_key, None), kinds, place / kind_key, "kind")
    if kind == "local":
        local, _ = validated(Local, settings, place)
        return local.model_copy(update={"workers": workers}) if workers else local
    if workers:
        raise InputError(
            f"--workers does not apply to a `{kind}` cluster", f"set its size in {path}"
        )
    if kind == "address":
        address, _ = validated(Address, settings, place)
        return address
    return read_queue(kind, settings, place)
