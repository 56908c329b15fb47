"""Starts the Dask cluster of a profile, closed to others by default."""

import logging
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, Security

from pipeline.errors import RunError
from pipeline.execute.cluster import quiet
from pipeline.execute.cluster.executor import IN_A_QUEUE, Connection, RemoteExecutor
from pipeline.execute.cluster.profiles import Address, Local, Profile
from pipeline.execute.cluster.queue_jobs import QueueJobs
from pipeline.execute.cluster.queues import Queue, cluster_class, walltime_seconds
from pipeline.execute.cluster.scaling import Scaler
from pipeline.execute.cluster.shutdown import close_on_exit, kill_workers_on_error, stop_on_exit
from pipeline.execute.threaded import available_cores
from sweeps import InputError

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
# A terminal sends Ctrl-C to the workers too, but it is the driver that must stop them.
IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"
LOCAL_SETTINGS = {
    "distributed.deploy.lost-worker-timeout": "1h",  # then a worker that keeps dying stays dead
    # Dask's watch on itself takes some percent of a core in each process.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}
CONNECT_SECONDS = 30  # a scheduler that runs answers at once, so a wrong address is not waited out
# A worker retires before the queue would kill its job, early enough to finish its task and to make
# up for its own slow start. The margin is a share of the walltime, within these seconds.
RETIREMENT_SHARE = 0.15
LEAST_RETIREMENT_MARGIN, MOST_RETIREMENT_MARGIN = 20, 600
# Keywords that are left out of a job built only for its script.
_NOT_FOR_A_TRIAL_JOB = (
    "scheduler_options",
    "shared_temp_directory",
    "silence_logs",
    "log_directory",
)


def _lifetime_flags(walltime: int) -> list[str]:
    margin = max(RETIREMENT_SHARE * walltime, LEAST_RETIREMENT_MARGIN)
    margin = min(margin, MOST_RETIREMENT_MARGIN, walltime / 2)
    stagger = margin / 4  # so that the workers do not all leave at once
    return ["--lifetime", f"{walltime - margin:.0f}s", "--lifetime-stagger", f"{stagger:.0f}s"]


def _worker_flags(profile: Queue) -> list[str]:
    """The user's own, and ours where those do not say otherwise."""
    flags = list(profile.setting("worker_extra_args") or [])
    given = {word.split("=")[0] for item in flags for word in item.split()}
    if "--dashboard-address" not in given:
        flags += ["--dashboard-address", LOOPBACK["dashboard_address"]]
    walltime = walltime_seconds(profile.kind, str(profile.setting("walltime")))
    if walltime and "--lifetime" not in given:
        flags += _lifetime_flags(walltime)
    return flags


def _queue_arguments(profile: Queue) -> dict[str, Any]:
    """dask-jobqueue's keywords."""
    options = dict(profile.options)
    # One thread to a process: a unit that kills its worker then takes no bystander with it.
    options["processes"] = profile.setting("processes") or profile.setting("cores")
    # `python -m` would put the job's folder, and a user's own pipeline.py, on the path.
    options["job_script_prologue"] = [
        "export PYTHONSAFEPATH=1",
        *(profile.setting("job_script_prologue") or []),
    ]
    options["worker_extra_args"] = _worker_flags(profile)
    options["scheduler_options"] = {
        "dashboard_address": LOOPBACK["dashboard_address"],
        **(profile.setting("scheduler_options") or {}),
    }
    return options


def job_script(profile: Profile) -> str | None:
    """Builds one job without starting a scheduler, which also checks the profile's values."""
    if not isinstance(profile, Queue):
        return None
    options = _queue_arguments(profile)
    for name in _NOT_FOR_A_TRIAL_JOB:
        options.pop(name, None)
    options.setdefault("protocol", "tls" if profile.tls else "tcp")
    if profile.tls:
        options["worker_extra_args"] += [
            f"--tls-{part} TEMPORARY_{part.upper()}" for part in ("ca-file", "cert", "key")
        ]
    try:
        job_class = cluster_class(profile.kind).job_cls
        job = job_class(f"{options['protocol']}://SCHEDULER", name="NAME", **options)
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
    made = Security.temporary()
    cert, key = folder / "cert.pem", folder / "key.pem"
    for path, text in ((cert, made.tls_worker_cert), (key, made.tls_worker_key)):
        path.touch(mode=0o600)
        path.write_text(text)
    files = {"tls_ca_file": str(cert)}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_cert": str(cert), f"tls_{role}_key": str(key)}
    return Security(require_encryption=True, **files)


def _start_queue(profile: Queue, stack: ExitStack) -> Connection:
    queue_cluster = cluster_class(profile.kind)
    command = queue_cluster.job_cls.submit_command
    if shutil.which(command.split()[0]) is None:
        cause = f"needs `{command}`, which is not on this machine's path"
        raise profile.place.error(cause, "run ruinsweep on the cluster's login node")
    options = _queue_arguments(profile)
    if profile.tls:
        options["security"] = _temporary_credentials(profile, stack)
    cluster = close_on_exit(stack, queue_cluster(**options))
    client = close_on_exit(stack, Client(cluster, set_as_default=False))
    scaler = Scaler(QueueJobs(cluster, options["processes"]), profile)
    stop_on_exit(stack, scaler.stop)
    scaler.start()
    return Connection(client, scaler.patrol)


def _start_local(profile: Local, stack: ExitStack) -> Connection:
    stack.enter_context(dask.config.set(LOCAL_SETTINGS))
    cluster = LocalCluster(
        n_workers=profile.workers or available_cores(),
        threads_per_worker=1,
        memory_limit=profile.memory_limit,
        worker_dashboard_address=LOOPBACK["dashboard_address"],
        silence_logs=logging.CRITICAL,
        preload=[IGNORE_CTRL_C],
        **LOOPBACK,
    )
    close_on_exit(stack, cluster)
    client = close_on_exit(stack, Client(cluster, set_as_default=False))
    kill_workers_on_error(stack, cluster)
    return Connection(client)


def _join_running(profile: Address, stack: ExitStack) -> Connection:
    tls_files = profile.model_dump(exclude={"address", "worker_timeout"}, exclude_none=True)
    client = Client(
        profile.address,
        security=Security(require_encryption=True, **tls_files) if tls_files else None,
        timeout=min(profile.worker_timeout, CONNECT_SECONDS),
        set_as_default=False,
    )
    return Connection(close_on_exit(stack, client))


@contextmanager
def _connected(profile: Profile) -> Iterator[Connection]:
    quiet.hide_broken_connections()
    with ExitStack() as until_closed, ExitStack() as stack:
        try:
            if isinstance(profile, Address):
                connection = _join_running(profile, stack)
            elif isinstance(profile, Local):
                connection = _start_local(profile, stack)
            else:
                connection = _start_queue(profile, stack)
        except InputError:  # a ValueError too, but already in our words
            raise
        except (OSError, RuntimeError, ValueError, TypeError) as error:
            cause = str(error.__cause__ or error).strip().split("\n")[0]
            raise RunError(
                f"the cluster could not be started or reached: {cause}", "check its profile"
            ) from None
        try:
            yield connection
        finally:
            until_closed.enter_context(quiet.silence())


def executor_for(profile: Profile) -> RemoteExecutor:
    """The cluster starts only once there is work for it."""
    workers = available_cores()
    if isinstance(profile, Local):
        workers = profile.workers or workers
    elif isinstance(profile, Queue):
        workers = profile.jobs.max * _queue_arguments(profile)["processes"]
    waiting = IN_A_QUEUE if isinstance(profile, Queue) else "waiting for workers"
    return RemoteExecutor(_connected(profile), workers, profile.worker_timeout, waiting)
