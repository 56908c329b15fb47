"""Starts the Dask cluster that a profile describes. By default, other users cannot connect."""

import logging
import math
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, Security

from pipeline.errors import RunError
from pipeline.execute.cluster import job_script as scripts
from pipeline.execute.cluster import quiet
from pipeline.execute.cluster.executor import IN_A_QUEUE, Connection, RemoteExecutor
from pipeline.execute.cluster.profiles import Address, Local, Profile
from pipeline.execute.cluster.queue_jobs import QueueJobs
from pipeline.execute.cluster.queues import Queue, cluster_class
from pipeline.execute.cluster.scaling import Scaler
from pipeline.execute.cluster.shutdown import close_on_exit, kill_workers_on_error, stop_on_exit
from pipeline.execute.threaded import available_cores
from sweeps import InputError

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": scripts.DASHBOARD_ADDRESS}
# A terminal sends Ctrl-C to the workers too, but it is the driver that must stop them.
IGNORE_CTRL_C = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"
LOCAL_SETTINGS = {
    "distributed.deploy.lost-worker-timeout": "1h",  # so that a worker which keeps dying stays dead
    "distributed.worker.memory.pause": False,  # it has nothing to spill, so it would never resume
    # Dask's self-monitoring takes a few percent of a core in each process.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}
CONNECT_SECONDS = 30  # a running scheduler answers at once, so a wrong address can fail early


def job_script(profile: Profile) -> str | None:
    """Return the script of one queue job, or None if the profile is not a queue's."""
    return scripts.job_script(profile) if isinstance(profile, Queue) else None


def _temporary_credentials(profile: Queue, stack: ExitStack) -> Any:
    """Return a Dask `Security` with new TLS credentials, which are deleted when `stack` closes.

    They are kept in a private folder. dask-jobqueue would put them in the working folder, which may
    be the result folder.
    """
    shared = Path(
        scripts.expanded(profile.setting("shared_temp_directory") or "~/.cache/ruinsweep")
    )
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
    options = profile.options | {"log_directory": None}  # `build_job` makes that folder
    options["scheduler_options"] = {
        "dashboard_address": LOOPBACK["dashboard_address"],
        **(profile.setting("scheduler_options") or {}),
    }
    tls_files = []
    if profile.tls:
        made = options["security"] = _temporary_credentials(profile, stack)
        tls_files = [made.tls_ca_file, made.tls_worker_cert, made.tls_worker_key]
    cluster = close_on_exit(stack, queue_cluster(**options))
    client = close_on_exit(stack, Client(cluster, set_as_default=False))
    scaler = Scaler(QueueJobs(cluster, partial(scripts.build_job, profile, tls_files)), profile)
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
    """Start or join the profile's cluster, yield the connection, and close it afterwards."""
    quiet.hide_broken_connections()
    with ExitStack() as until_closed, ExitStack() as stack:
        try:
            if isinstance(profile, Address):
                connection = _join_running(profile, stack)
            elif isinstance(profile, Local):
                connection = _start_local(profile, stack)
            else:
                connection = _start_queue(profile, stack)
        except InputError:  # it is a ValueError too, but needs no rewording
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
    """Return an executor for the profile. Its cluster starts only when there is work for it."""
    workers, lifetime = available_cores(), math.inf
    if isinstance(profile, Local):
        workers = profile.workers or workers
    elif isinstance(profile, Queue):
        workers = profile.jobs.max * scripts.workers_in_a_job(profile)
        lifetime = scripts.lifetime(profile)
    waiting = IN_A_QUEUE if isinstance(profile, Queue) else "waiting for workers"
    return RemoteExecutor(_connected(profile), workers, profile.worker_timeout, waiting, lifetime)
