"""Real workers that retire in mid-task, or run short of memory."""

import json
import time
from contextlib import contextmanager
from dataclasses import replace

import dask
import pytest
from distributed import Client, LocalCluster, WorkerPlugin

import pipeline
from pipeline.execute.cluster import attrition
from ruinkernels.core.cells import Status
from tests.pipeline.execute.test_remote import QUIET
from tests.support.common import command, definition
from tests.support.processes import wait_until

pytestmark = pytest.mark.study


@contextmanager
def own_client(workers=1, **options):
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(n_workers=workers, **QUIET, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_what_outlasts_its_workers_fails_and_harms_nothing_else(tmp_path, monkeypatch):
    class Endless(WorkerPlugin):
        """At one loading, in the cube and in the search for capital, the worker's life runs out."""

        def setup(self, worker):
            from ruinkernels.core.model import MODELS

            sound = MODELS["surplus"].methods["exact"]

            def compute(s, **options):
                if s.rho == 0.77:
                    time.sleep(2)
                    worker.loop.add_callback(worker.close_gracefully, restart=True)
                    while worker.status.name != "closing":
                        time.sleep(0.01)
                    time.sleep(1)
                return sound.compute(s, **options)

            MODELS["surplus"].methods["exact"] = replace(sound, compute=compute)

    monkeypatch.setattr(attrition, "LEAST_SHARE", 0.75)  # the imports take most of these lives
    law = {"family": "exponential", "rate": 1}
    sweep = definition(u=[1, 2], rho=[0.2, 0.5, 0.77], method=["exact"], distribution=law)
    with own_client() as client, pytest.warns(UserWarning, match="2 cells failed"):
        client.register_plugin(Endless())
        cube = pipeline.run(sweep | {"target_psi": 0.01}, tmp_path, client=client).squeeze()
    assert (cube.status == Status.FAILED).sum("u").values.tolist() == [0, 0, 2]
    reason = cube.reason.reasons[cube.reason.max().item()]
    assert "outlasted" in reason and "`walltime`" in reason and "--time-limit" in reason
    assert len(json.loads((tmp_path / ".capital.json").read_text())[1]["answers"]) == 2


def pause(client, worker):
    """Return once the scheduler knows of the pause, since a short run could end before that."""

    def lower_limit(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = 1e-9

    client.run(lower_limit, workers=[worker])
    wait_until(lambda: client.cluster.scheduler.workers[worker].status.name == "paused")


def test_paused_workers_are_left_out_and_at_last_end_the_run(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(attrition, "PAUSED_SECONDS", -1)  # so the first look counts
    monkeypatch.setattr(attrition, "MEMORY_POLL_SECONDS", 0)
    sweep = definition(method=["de_vylder"])
    with own_client(2) as client:
        first, second = client.nthreads()
        pause(client, first)
        pipeline.run(sweep, tmp_path / "a", client=client, report=False)
        assert f"{first} stays paused" in caplog.text
        pause(client, second)
        with pytest.raises(Exception, match=r"(?s)stays paused.*raise `memory_limit`"):
            pipeline.run(sweep, tmp_path / "b", client=client, report=False)


def test_workers_too_small_for_any_task_end_the_run(here):
    (here / "cluster.yaml").write_text(
        "clusters: {a: {kind: local, workers: 1, memory_limit: 90MB}}"
    )
    result = command("run", "mixture", "--cluster", "cluster.yaml")
    assert result.returncode == 1 and "have finished no task" in result.stderr, result.stderr
