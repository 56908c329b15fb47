import logging
import os
import shutil
import sys
import threading
from dataclasses import replace

import dask
import pytest
import xarray as xr
from distributed import Client, LocalCluster, WorkerPlugin, get_task_stream

import pipeline
import sweeps
from pipeline import grid
from pipeline.answers.capital.stored import KeptCapitals
from pipeline.execute.cluster import launch
from pipeline.execute.cluster.executor import RemoteExecutor
from pipeline.execute.cluster.worker_check import run_if_fit
from pipeline.store.backends import open_folder
from pipeline.versions import installation
from ruinkernels.plugins.loading import load_plugin
from tests.support import plugins
from tests.support.common import bits, definition, invoke, write_definition
from tests.support.runs import TWO_LAWS

QUIET = {
    "silence_logs": logging.CRITICAL,
    "threads_per_worker": 1,
    "worker_dashboard_address": "127.0.0.1:0",
    **launch.LOOPBACK,
}


@pytest.fixture(scope="module")
def client():
    config = {
        "distributed.deploy.lost-worker-timeout": "1h",
        "distributed.scheduler.allowed-failures": 0,
    }
    with (
        dask.config.set(config),
        LocalCluster(n_workers=2, **QUIET) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.study
def test_an_address_gives_the_bits_of_threads_and_data_travels_with_the_plan(client, here):
    (here / "c.csv").write_text("1\n2\n4\n")
    laws = {
        "data": {"family": "empirical", "file": "c.csv"},
        "heavy": {"family": "lognormal", "mu": 0, "sigma": 1},
    }
    study = write_definition(
        here / "s.yaml",
        distribution=laws,
        horizon=[5, "inf"],
        rho=0.5,
        method=["simulation"],
        simulation={"rel_halfwidth": 0.02},
    )
    (here / "cluster.yaml").write_text(
        f"clusters: {{mine: {{kind: address, address: '{client.scheduler.address}'}}}}"
    )
    assert invoke("run", study, "--out", "a", "--cluster", "cluster.yaml").returncode == 0
    sweep = sweeps.load(study)
    (here / "c.csv").unlink()
    threads = bits(pipeline.run(sweep, "b", report=False))
    xr.testing.assert_identical(bits(pipeline.open_cube("a")), threads)
    xr.testing.assert_identical(
        bits(pipeline.run(sweep, "c", client=client, report=False)), threads
    )


def spoiler(fault):
    def spoil():
        from unittest import mock

        from pipeline import versions
        from pipeline.store import backends

        if fault == "version":
            sys.spoilt = mock.patch.dict(versions.versions(), numpy="0.1")
        else:
            sys.spoilt = mock.patch.object(
                backends.DiskFolder, "write", side_effect=PermissionError(13, "Permission denied")
            )
        sys.spoilt.start()

    return spoil


@pytest.mark.study
def test_unfit_workers_are_named_and_retired_while_another_goes_on(tmp_path, caplog):
    with (
        LocalCluster(n_workers=3, **QUIET) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        old, blind, good = client.nthreads()
        client.run(spoiler("version"), workers=[old])
        client.run(spoiler("folder"), workers=[blind])
        cube = pipeline.run(definition(), tmp_path / "a", client=client, report=False)
        assert list(client.nthreads()) == [good]
    assert f"{old} has numpy 0.1" in caplog.text and f"{blind} cannot write to" in caplog.text
    xr.testing.assert_identical(
        bits(cube), bits(pipeline.run(definition(), tmp_path / "b", report=False))
    )


@pytest.mark.study
def test_a_cluster_of_only_unfit_workers_is_refused(client, tmp_path):
    client.run(spoiler("version"))
    try:
        with pytest.raises(sweeps.InputError, match=r"has numpy 0\.1"):
            pipeline.run(definition(), tmp_path, client=client)
    finally:
        client.run(lambda: sys.spoilt.stop() and None)
    assert not list((tmp_path / "records").iterdir())


@pytest.mark.study
def test_workers_do_every_stage_of_a_cube_of_many_chunks(client, tmp_path, monkeypatch):
    monkeypatch.setattr(grid.chunk_shape, "__defaults__", (2,))
    sweep = definition(distribution=TWO_LAWS, method=["cramer_lundberg", "tilting"])
    with get_task_stream(client) as stream:
        cube = pipeline.run(sweep, tmp_path / "a", client=client)
    stages = {task["key"].split("-")[0] for task in stream.data}
    assert stages >= {"compute", "assemble", "compare", "summarise", "merge", "recode", "seal"}
    xr.testing.assert_identical(bits(cube), bits(pipeline.run(sweep, tmp_path / "b", report=False)))


@pytest.mark.study
def test_a_unit_that_kills_its_worker_fails_alone(client, tmp_path):
    class Poison(WorkerPlugin):
        def setup(self, worker):
            from ruinkernels.core.model import MODELS

            methods = MODELS["surplus"].methods
            sound = methods["exact"]
            methods["exact"] = replace(
                sound,
                compute=lambda s, **k: os._exit(1) if s.rho == 0.77 else sound.compute(s, **k),
            )

    sweep = definition(
        rho=[0.2, 0.5, 0.77],
        method=["de_vylder"],
        distribution={"family": "exponential", "rate": 1},
    )
    client.register_plugin(Poison(), name="poison")
    with pytest.warns(UserWarning, match="3 cells failed"):
        cube = pipeline.run(sweep, tmp_path / "a", client=client, report=False).load()
    client.wait_for_workers(2)
    assert (cube.status.sel(method_name="exact", rho=0.77) == 4).all() and (
        cube.status == 1
    ).sum() == 15
    assert "killed its worker" in cube.reason.reasons[cube.reason.max().item()]
    xr.testing.assert_identical(
        *(bits(pipeline.run(sweep, tmp_path / name, report=False)) for name in "ab")
    )


def test_no_workers_is_not_a_silent_hang(here):
    with LocalCluster(n_workers=0, **QUIET) as cluster:
        (here / "cluster.yaml").write_text(
            f"clusters: {{mine: {{kind: address, address: '{cluster.scheduler_address}', "
            f"worker_timeout: 2}}}}"
        )
        result = invoke("run", "mixture", "--cluster", "cluster.yaml")
    assert (
        result.returncode == 1
        and "waiting for workers" in result.stderr
        and "no workers for" in result.stderr
    )


def test_a_worker_that_slips_past_the_check_still_computes_nothing():
    with pytest.raises(pipeline.RunError, match="has another numpy"):
        run_if_fit(installation() | {"numpy": "0.1"}, "task", b"")


@pytest.mark.study
@pytest.mark.parametrize("lost", ["cluster", "client"])
def test_a_lost_scheduler_is_an_error(tmp_path, lost):
    cluster = LocalCluster(n_workers=0, **QUIET)
    with cluster, Client(cluster.scheduler_address, set_as_default=False, timeout=2) as client:
        threading.Timer(1.5, {"cluster": cluster, "client": client}[lost].close).start()
        with pytest.raises(pipeline.RunError, match="scheduler"):
            pipeline.run(definition(), tmp_path, client=client)
    assert (pipeline.open_cube(tmp_path).status == 0).all()


@pytest.mark.study
def test_a_client_that_closes_as_a_task_ends_is_not_blamed_on_a_worker(tmp_path, monkeypatch):
    collect = RemoteExecutor._collect

    def after_closing(executor):
        client.close()
        return collect(executor)

    monkeypatch.setattr(RemoteExecutor, "_collect", after_closing)
    cluster = LocalCluster(n_workers=1, **QUIET)
    with (
        cluster,
        Client(cluster.scheduler_address, set_as_default=False) as client,
        pytest.raises(pipeline.RunError, match="the scheduler is lost"),
    ):
        pipeline.run(definition(method=["de_vylder"]), tmp_path, client=client)


@pytest.mark.study
def test_plugins_reach_the_workers_by_themselves_and_so_do_their_edits(client, here, registries):
    def assert_same_bits(name, **axes):
        sweep = definition(**plugins.AXES | axes) | {"target_psi": 0.3}
        far = pipeline.run(sweep, f"far-{name}", client=client)
        assert not (far.status == 4).any()
        xr.testing.assert_identical(bits(far), bits(pipeline.run(sweep, f"near-{name}")))
        capitals = [KeptCapitals(open_folder(f"{x}-{name}")).found for x in ("far", "near")]
        assert len(capitals[0]) == 6 and capitals[0] == capitals[1]

    for power in (1, 2):
        plugins.write_plugin(f"POWER = {power}", "own/constants.py")
        body = plugins.MINE.replace("POWER = 1.0", "from constants import POWER")
        load_plugin(plugins.write_plugin(body, "own/mine.py"))
        shutil.rmtree("own")
        assert_same_bits(power)

    plugins.forget()
    cached = plugins.MINE.replace("def decay", "@functools.cache\ndef one(): return 1\ndef decay")
    cached = cached.replace("** POWER", "** one()").replace("2) / 2", "2) / 3")
    exec(f"import functools\n{plugins.HEAD}{cached}", {"__name__": "__main__"})
    assert_same_bits("notebook")


@pytest.mark.study
def test_a_plugin_that_a_worker_cannot_load_fails_only_its_own_cells(client, here, registries):
    body = f"import os\nassert os.getpid() == {os.getpid()}\n{plugins.MINE}"
    load_plugin(plugins.write_plugin(body))
    with pytest.warns(UserWarning, match="6 cells failed"):
        cube = pipeline.run(definition(method="formula"), "out", client=client, report=False)
    assert any("mine.py, line 4: AssertionError" in text for text in cube.reason.reasons)
