"""A driver, a scheduler and three workers, each on a host of its own."""

import json
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
import xarray as xr
from distributed import Security

import pipeline
from tests.cluster.network import Network
from tests.support.common import COMMAND, bits
from tests.support.processes import wait_until

pytestmark = pytest.mark.cluster

WORKERS = ["node1", "node2", "node3"]
# Has the scheduler write down what each worker does.
DIARY = """
from distributed import SchedulerPlugin

def note(*words):
    with open("diary", "a") as diary:
        print(*words, file=diary)

class Diary(SchedulerPlugin):
    def add_worker(self, scheduler, worker):
        note("joined", scheduler.workers[worker].name, worker)

    def remove_worker(self, scheduler, worker, **_):
        note("left", "-", worker)

    def transition(self, key, start, finish, *_, worker=None, **__):
        if (start, finish) == ("processing", "memory"):
            note("finished", self.scheduler.workers[worker].name, worker)

def dask_setup(scheduler):
    diary = Diary()
    diary.scheduler = scheduler
    scheduler.add_plugin(diary)
"""


def diary(event):
    lines = [line.split() for line in Path("diary").read_text().split("\n")[:-1]]
    return [(name, address) for kind, name, address in lines if kind == event]


def tasks_finished():
    return Counter(name for name, _ in diary("finished"))


def start_cluster(network):
    """Gives the profile that leads to it."""
    made = Security.temporary()
    Path("cert.pem").write_text(made.tls_worker_cert)
    Path("key.pem").write_text(made.tls_worker_key)
    Path("keep_diary.py").write_text(DIARY)
    Path("diary").touch()
    address = f"tls://{network.addresses['scheduler']}:8786"

    def start(name, program, *arguments):
        flags = ["--host", network.addresses[name], "--protocol", "tls", "--no-dashboard"]
        flags += ["--dashboard-address", "127.0.0.1:0"]
        flags += ["--tls-ca-file", "cert.pem", "--tls-cert", "cert.pem", "--tls-key", "key.pem"]
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *arguments, *flags]
        with open(f"{name}.log", "w") as log:
            network.hosts[name].start(*command, stdout=log, stderr=log)

    start("scheduler", "scheduler", "--port", 8786, "--preload", "keep_diary.py")
    for name in WORKERS:
        flags = ["--name", name, "--nthreads", 1, "--no-nanny", "--local-directory", name]
        start(name, "worker", address, *flags)
    wait_until(lambda: len(diary("joined")) == len(WORKERS))
    files = {"tls_ca_file": "cert.pem", "tls_client_cert": "cert.pem", "tls_client_key": "key.pem"}
    return {"kind": "address", "address": address, **files}


def peers(host):
    sockets = host.output("ss", "--no-header", "--tcp", "--numeric").splitlines()
    return {line.split()[4].rpartition(":")[0] for line in sockets}


def test_a_host_that_is_cut_off_leaves_the_cube_unchanged(study, undisturbed, here):
    with Network() as network:
        network.build(["driver", "scheduler", *WORKERS])
        network.assert_closed()
        (here / "cluster.yaml").write_text(json.dumps({"clusters": {"c": start_cluster(network)}}))
        command = [COMMAND, "run", study, "--out", "out", "--cluster", "cluster.yaml"]
        driver = network.hosts["driver"].start(
            *command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
        )
        wait_until(lambda: set(tasks_finished()) == set(WORKERS) or driver.poll() is not None)
        network.cut_off("node3")
        assert driver.poll() is None, driver.communicate()
        before = tasks_finished()
        for host in network.hosts.values():
            assert set() < peers(host) <= set(network.addresses.values())

        output, _ = driver.communicate(timeout=400)
        assert driver.returncode == 0 and "Traceback" not in output, output
        network.assert_closed()
        joined = dict(diary("joined"))
        for name in WORKERS:
            assert joined[name].startswith(f"tls://{network.addresses[name]}:")
        # The run could not end before the scheduler gave up on the host and moved its tasks.
        assert [address for _, address in diary("left")] == [joined["node3"]]
        assert {"node1", "node2"} <= set(tasks_finished() - before)
    xr.testing.assert_identical(bits(pipeline.open_cube("out")), undisturbed)
    spaces = [network.switch, *network.hosts.values()]
    assert all(process.poll() is not None for space in spaces for process in space.processes)
