"""Starts the Dask cluster of a profile, closed to others by default."""

import asyncio
import logging
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, Security
from distributed.deploy import ProcessInterface

from pipeline.errors import RunError
from pipeline.execute.cluster.executor import RemoteExecutor
from pipeline.execute.cluster.profiles import (
    Address,
    Local,
    Profile,
    Queue,
    queue_classes,
    walltime_seconds,
)
from pipeline.execute.cluster.scaling import scale_with_work
from pipeline.parallel import available_cores
from sweeps import InputError

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
# A terminal sends Ctrl-C to the workers too, but it is the driver that must stop them.
IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"


def _queue_arguments(profile: Queue) -> dict[str, Any]:
    """dask-jobqueue's keywords."""
    options, setting = dict(profile.options), profile.setting

    # One thread to a process: a unit that kills its worker then takes no bystander with it.
    options["processes"] = setting("processes") or setting("cores")
    # `python -m` would put the job's folder, and a user's own pipeline.py, on the path.
    options["job_script_prologue"] = [
        "export PYTHONSAFEPATH=1",
        *(setting("job_script_prologue") or []),
    ]
    extra = list(setting("worker_extra_args") or [])
    flags = {word.split("=")[0] for item in extra for word in item.split()}
    if "--dashboard-address" not in flags:
        extra += ["--dashboard-address", LOOPBACK["dashboard_address"]]
    if "--lifetime" not in flags and (
        limit := walltime_seconds(profile.kind, str(setting("walltime")))
    ):
        margin = min(max(0.15 * limit, 20), 600, limit / 2)
        extra += [
            "--lifetime",
            f"{limit - margin:.0f}s",
            "--lifetime-stagger",
            f"{margin / 4:.0f}s",
        ]
    options["worker_extra_args"] = extra
    options["scheduler_options"] = {
        "dashboard_address": LOOPBACK["dashboard_address"],
        **(setting("scheduler_options") or {}),
    }
    return options


def job_script(profile: Profile) -> str | None:
    """Builds one job without starting a scheduler, which also checks the profile's values."""
    if not isinstance(profile, Queue):
        return None
    options = _queue_arguments(profile)
    for name in (
        "scheduler_options",
        "shared_temp_directory",
        "silence_logs",
        "log_directory",
    ):
        options.pop(name, None)
    options.setdefault("protocol", "tls" if profile.tls else "tcp")
    if profile.tls:
        options["worker_extra_args"] += [
            f"--tls-{part} TEMPORARY_{part.upper()}" for part in ("ca-file", "cert", "key")
        ]
    try:
        job = queue_classes(profile.kind)[1](
            f"{options['protocol']}://SCHEDULER", name="NAME", **options
        )
        return str(job.job_script())
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise profile.place.error(
            f"is not accepted by dask-jobqueue: {error}", "see its documentation of these keys"
        ) from None


def _temporary_credentials(profile: Queue, stack: ExitStack) -> Any:
    """In a private folder that lasts as long as the cluster. dask-jobqueue's own place for them is
    the working folder, which may be the result folder."""
    shared = Path(profile.options.get("shared_temp_directory", "~/.cache/ruinsweep")).expanduser()
    shared.mkdir(parents=True, exist_ok=True)
    folder = Path(
        stack.enter_context(tempfile.TemporaryDirectory(prefix="tls-", dir=shared.absolute()))
    )
    made, cert, key = Security.temporary(), folder / "cert.pem", folder / "key.pem"
    for path, text in ((cert, made.tls_worker_cert), (key, made.tls_worker_key)):
        path.touch(0o600)
        path.write_text(text)
    files = {"tls_ca_file": str(cert)}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_cert": str(cert), f"tls_{role}_key": str(key)}
    return Security(require_encryption=True, **files)


def _start_queue(profile: Queue, stack: ExitStack) -> Any:
    cluster_class, job = queue_classes(profile.kind)
    if shutil.which(job.submit_command.split()[0]) is None:
        cause = f"needs `{job.submit_command}`, which is not on this machine's path"
        raise profile.place.error(cause, "run ruinsweep on the cluster's login node")
    options = _queue_arguments(profile)
    if profile.tls:
        options["security"] = _temporary_credentials(profile, stack)
    cluster = stack.enter_context(cluster_class(**options))

    async def submit_first_job() -> None:
        """Adaptive scaling would only log a refusal, and try again for ever."""
        cluster.scale(jobs=1)
        try:
            await cluster
            await asyncio.gather(*cluster.workers.values())
        except RuntimeError:
            for refused in cluster.workers.values():  # or closing the cluster would fail on it
                await ProcessInterface.close(refused)
            raise

    logging.disable()
    try:
        cluster.sync(submit_first_job)
    except RuntimeError as error:
        answer = str(error).rpartition("stderr:")[2].strip()
        raise profile.place.error(
            f"was refused by the queue: {answer}", "check its keys with --dry-run"
        ) from None
    finally:
        logging.disable(logging.NOTSET)
    scale_with_work(cluster, options["processes"], profile.jobs.min, profile.jobs.max)
    return cluster


@contextmanager
def _connected(profile: Profile) -> Iterator[Any]:
    with ExitStack() as stack:
        try:
            if isinstance(profile, Address):
                files = profile.model_dump(exclude={"address", "worker_timeout"}, exclude_none=True)
                security = Security(require_encryption=True, **files) if files else None
                client = Client(
                    profile.address,
                    security=security,
                    timeout=min(profile.worker_timeout, 30),
                    set_as_default=False,
                )
            elif isinstance(profile, Local):
                # After this long a local cluster stops restarting a worker that keeps dying.
                stack.enter_context(
                    dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"})
                )
                cluster = LocalCluster(
                    n_workers=profile.workers or available_cores(),
                    threads_per_worker=1,
                    memory_limit=profile.memory_limit,
                    worker_dashboard_address=LOOPBACK["dashboard_address"],
                    silence_logs=logging.CRITICAL,
                    preload=[IGNORE_CTRL_C],
                    **LOOPBACK,
                )
                client = Client(stack.enter_context(cluster), set_as_default=False)
            else:
                client = Client(_start_queue(profile, stack), set_as_default=False)
        except InputError:
            raise
        except (OSError, RuntimeError, ValueError, TypeError) as error:
            cause = str(error.__cause__ or error).strip().split("\n")[0]
            raise RunError(
                f"the cluster could not be started or reached: {cause}", "check its profile"
            ) from None
        yield stack.enter_context(client)


def executor_for(profile: Profile) -> RemoteExecutor:
    """The cluster starts only once there is work for it."""
    workers = available_cores()
    if isinstance(profile, Local):
        workers = profile.workers or workers
    elif isinstance(profile, Queue):
        workers = profile.jobs.max * _queue_arguments(profile)["processes"]
    waiting = "waiting in the queue" if isinstance(profile, Queue) else "waiting for workers"
    return RemoteExecutor(_connected(profile), workers, profile.worker_timeout, waiting)
