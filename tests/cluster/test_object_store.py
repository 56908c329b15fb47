import json
import logging
import os
import pickle
import signal
import socket
import subprocess
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray as xr

import pipeline
import sweeps
from pipeline.execute import lease
from pipeline.execute.progress import Progress
from pipeline.store import aws_settings, patience, s3
from pipeline.store.backends import ObjectFolder, open_folder
from tests.support.common import COMMAND, bits, command, definition, invoke, write_definition
from tests.support.flaky_proxy import FlakyProxy
from tests.support.processes import driver, wait_until

pytestmark = pytest.mark.cluster
KEY, SECRET, TOKEN = "not-a-real-key", "not-a-real-secret", "not-a-real-token"
SMALL = {"method": "de_vylder", "reference": "none"}
OUTAGE_SECONDS = 0.8  # longer than obstore's own retries


@pytest.fixture(scope="module", autouse=True)
def server():
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = "http://{}:{}".format(*server.get_host_and_port())
    settings = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SESSION_TOKEN": TOKEN,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    with pytest.MonkeyPatch.context() as patch:
        for name in [
            name
            for name in os.environ
            if name.startswith("AWS_") or name.lower().endswith("_proxy")
        ]:
            patch.delenv(name)
        for name, value in settings.items():
            patch.setenv(name, value)
        urllib.request.build_opener().open(
            urllib.request.Request(f"{endpoint}/bucket", method="PUT")
        ).close()
        yield server
    server.stop()


@pytest.fixture
def proxy(server, monkeypatch):
    """Its port is new, so this process has never reached it."""
    with FlakyProxy(server.get_host_and_port()) as proxy:
        monkeypatch.setenv("AWS_ENDPOINT_URL", proxy.endpoint)
        yield proxy
        proxy.shutdown()


@pytest.fixture(scope="module")
def finished(server):
    pipeline.run(definition(**SMALL), "s3://bucket/finished", report=False)
    return "s3://bucket/finished"


def assert_plain_error(result, cause):
    assert result.returncode in (1, 2) and cause in result.stderr and "hint: " in result.stderr
    assert not any(word in result.stderr for word in ("Traceback", KEY, SECRET, TOKEN))


def test_run_kill_resume_and_read(study, undisturbed, here):
    url = "s3://bucket/killed"
    records = open_folder(url) / "records"
    with driver(study, "--out", url):
        wait_until(records.names)
        second = command("run", study, "--out", url)
        assert second.returncode == 2 and "another run" in second.stderr
    stored = set(records.names())
    (here / "cluster.yaml").write_text("clusters: {laptop: {kind: local, workers: 2}}")
    result = command("run", study, "--out", url, "--cluster", "cluster.yaml")
    assert result.returncode == 0, result.stderr
    assert stored < set(records.names())
    xr.testing.assert_identical(bits(pipeline.open_cube(url)), undisturbed)
    assert json.loads(invoke("status", url, "--json").stdout)["complete"]
    assert (
        len(json.loads(invoke("query", url, "u=5", "claim_rate=1", "--format", "json").stdout)) == 2
    )
    assert invoke("report", url).stdout.strip() == f"{url}/report.html"
    assert "nothing to compute" in invoke("run", study, "--out", url).stderr
    assert not any(SECRET.encode() in records.read(name) for name in records.names())


def test_a_half_written_cube_is_an_error_and_is_rebuilt(tmp_path, monkeypatch):
    def dies(*arguments):
        raise SystemExit

    url, larger = "s3://bucket/rewritten", definition(u=[0, 1, 5, 10], reference="none")
    pipeline.run(definition(reference="none"), url, report=False)
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(ObjectFolder, "copy", dies)
        pipeline.run(larger, url, report=False)
    with pytest.raises(sweeps.InputError, match="no complete cube"):
        pipeline.open_cube(url)
    with pytest.raises(FileNotFoundError):
        xr.open_zarr((open_folder(url) / "cube.zarr").zarr_store())
    xr.testing.assert_identical(
        *(bits(pipeline.run(larger, out, report=False)) for out in (url, tmp_path))
    )


def test_a_foreign_prefix_and_a_missing_bucket_are_refused():
    open_folder("s3://bucket/theirs").write("notes.txt", b"keep")
    for url in ("s3://bucket/theirs", "s3://no-such-bucket/x", "s3://key:secret@bucket/x"):
        result = invoke("run", "mixture", "--out", url)
        assert result.returncode == 2 and "secret" not in result.stderr


def test_the_patience_outlasts_a_minute_but_not_at_an_unknown_address():
    assert patience.OUTAGE_SECONDS > 60 + patience.LONGEST_PAUSE
    assert patience.UNREACHED_SECONDS < 10


@pytest.mark.parametrize("fault", [503, 500, 429, "drop"])
def test_every_operation_waits_for_the_store(proxy, monkeypatch, fault):
    monkeypatch.setattr(patience, "UNREACHED_SECONDS", 0)  # a failing store has been reached
    folder = open_folder(f"s3://bucket/waits-{fault}")
    with proxy.failing(fault, OUTAGE_SECONDS):
        folder.write("a", b"abc")
    folder.write("doomed", b"")
    operations = [
        (lambda: folder.read("a"), b"abc"),
        (lambda: folder.read_span("a", 1, 5), b"bc"),
        (lambda: folder.read_span("a", 3, 5), b""),
        (lambda: "a" in folder.names(), True),
        (lambda: folder.listing()["a"].size, 3),
        (lambda: bool(folder.stamp("a")), True),
        (lambda: folder.copy("a", "b"), None),
        (lambda: folder.remove("doomed"), None),
    ]
    with proxy.failing(fault, OUTAGE_SECONDS), ThreadPoolExecutor(len(operations)) as pool:
        for answer, expected in [(pool.submit(call), value) for call, value in operations]:
            assert answer.result() == expected
    assert proxy.failed and folder.names() == ["a", "b"]


@pytest.mark.parametrize(
    ("fault", "only"), [(503, ".progress"), (503, "/records/"), ("drop", "/psi/0"), ("cut", "GET")]
)
def test_a_run_rides_out_an_outage(proxy, tmp_path, fault, only):
    url = f"s3://bucket/{tmp_path.name}"
    with proxy.failing(fault, 2 * OUTAGE_SECONDS, only):
        cube = pipeline.run(definition(**SMALL), url, report=False)
    assert proxy.failed and lease.HEARTBEAT not in open_folder(url).names()
    expected = pipeline.run(definition(**SMALL), tmp_path, report=False)
    xr.testing.assert_identical(bits(cube), bits(expected))


def test_zarr_waits_for_a_chunk_and_travels_without_credentials(proxy, finished):
    cube = pipeline.open_cube(finished)
    with proxy.failing(503, OUTAGE_SECONDS, "/psi/0"):
        assert cube.psi.notnull().all() and proxy.failed
    assert SECRET.encode() not in pickle.dumps(cube)


@pytest.mark.parametrize("fault", [403, 503])
@pytest.mark.parametrize("only", ["", ".zmetadata", "/rho/0", "/status/0"])
def test_no_command_shows_a_traceback_or_a_credential(
    proxy, finished, here, monkeypatch, fault, only
):
    if fault == 503:  # a 403 has to fail without the patience running out
        monkeypatch.setattr(patience, "OUTAGE_SECONDS", 0)
    for arguments in (
        ["query", finished],
        ["query", finished, "--output", "cells.csv"],
        ["capital", finished, "--psi", "0.2"],
        ["status", finished],
        ["report", finished],
        [
            "run",
            write_definition(here / "small.yaml", **SMALL),
            "--out",
            f"s3://bucket/{here.name}",
        ],
    ):
        if (arguments[0], only) == ("capital", "/status/0"):
            continue  # it solves for the capital, and reads only the coordinates
        with proxy.failing(fault, seconds=20, only=only):
            result = invoke(*arguments)
        assert_plain_error(result, f"answered {fault}")
        assert "cells.csv" not in result.stderr


def test_an_endpoint_that_was_never_reached_is_not_waited_for(monkeypatch):
    monkeypatch.setattr(patience, "UNREACHED_SECONDS", 0)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        host = "{}:{}".format(*deaf.getsockname())
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://user:{SECRET}@{host}")
        result = invoke("status", "s3://bucket/x")
    assert_plain_error(result, f"http://{host} cannot be reached (tried for 0 s)")


@pytest.mark.parametrize("name", ["AWS_ENDPOINT_URL", "AWS_ACCESS_KEY_ID", "AWS_SESSION_TOKEN"])
def test_a_setting_with_a_line_end_is_named(proxy, monkeypatch, name):
    monkeypatch.setenv(name, os.environ[name] + "\r")
    assert_plain_error(invoke("status", "s3://bucket/x"), name)


@pytest.mark.parametrize(
    ("name", "fault", "only", "stop"),
    [
        ("status", "hang", "", signal.SIGINT),
        ("query", 503, "/psi/0", signal.SIGTERM),
        ("run", 503, "/psi/0", signal.SIGTERM),
    ],
)
def test_a_signal_ends_the_wait(proxy, finished, here, name, fault, only, stop):
    arguments = [finished]
    if name == "run":
        arguments = [write_definition(here / "small.yaml", **SMALL), "--out", "s3://bucket/stopped"]
    with (
        proxy.failing(fault, only=only),
        subprocess.Popen([COMMAND, name, *arguments], stderr=subprocess.PIPE, text=True) as process,
    ):
        try:
            wait_until(lambda: proxy.failed)
            process.send_signal(stop)
            errors = process.communicate(timeout=15)[1]  # a hanging request alone takes 30 s
        finally:
            process.kill()
    assert process.returncode == 130 and "Traceback" not in errors


def another_drivers_beat():
    who = {"host": "another host", "pid": 1, "started": 1.0, "run": "another"}
    return who | Progress().snapshot() | {"time": time.time()}


def test_an_outage_does_not_count_as_silence(proxy, monkeypatch):
    def beating_late(folder):
        reads.append(folder)
        if len(reads) == 4:  # the third after the outage
            folder.write(lease.HEARTBEAT, json.dumps(beat | {"time": time.time()}).encode())
        return read(folder)

    folder, read, reads = open_folder("s3://bucket/silent"), lease._read, []
    beat = another_drivers_beat()
    folder.write(lease.HEARTBEAT, json.dumps(beat).encode())
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.2)
    monkeypatch.setattr(lease, "SILENCE_SECONDS", 1)
    monkeypatch.setattr(lease, "_read", beating_late)
    with (
        proxy.failing(503, 1.5 * lease.SILENCE_SECONDS, "PUT"),
        pytest.raises(sweeps.InputError, match="another run"),
        lease.lease(folder, Progress()),
    ):
        pass
    assert json.loads(folder.read(lease.HEARTBEAT))["run"] == "another"


def test_failing_writes_do_not_hand_the_folder_to_a_rival(proxy, tmp_path, monkeypatch):
    def rival():
        with lease.lease(folder, Progress(watching.append)):
            pass

    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.4)
    monkeypatch.setattr(lease, "SILENCE_SECONDS", 2)
    monkeypatch.setattr(lease, "_is_alive_locally", lambda beat: None)  # as from another host
    folder, watching = open_folder(f"s3://bucket/{tmp_path.name}"), []
    with lease.lease(folder, Progress()) as holding, ThreadPoolExecutor(1) as pool:
        with proxy.failing(503, only="PUT"):
            wait_until(lambda: proxy.failed)
            refused = pool.submit(rival)
            wait_until(lambda: watching)
            time.sleep(1.5 * lease.SILENCE_SECONDS)
        with pytest.raises(sweeps.InputError, match="another run"):
            refused.result()
        assert holding()


def test_a_heartbeat_that_cannot_be_read_is_not_overwritten(proxy, monkeypatch):
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.05)
    folder, theirs = (
        open_folder("s3://bucket/succeeded"),
        json.dumps(another_drivers_beat()).encode(),
    )
    with lease.lease(folder, Progress()) as holding:
        with proxy.failing(403, only="GET"):
            wait_until(lambda: proxy.failed)
            folder.write(lease.HEARTBEAT, theirs)
            seen = len(proxy.failed)
            wait_until(lambda: len(proxy.failed) > seen + 2)
        assert not holding()
    assert folder.read(lease.HEARTBEAT) == theirs


@pytest.mark.parametrize("prefix", ["run#1", "why?/a b", "50%/a%20b", "me@work/ü+[1]"])
def test_a_prefix_is_taken_as_typed(prefix):
    import boto3

    for u in (1, 2):
        cube = pipeline.run(definition(**SMALL, u=u), f"s3://bucket/{prefix}", report=False)
        assert cube.u == u and cube.psi.notnull().all()
    assert boto3.client("s3").head_object(Bucket="bucket", Key=f"{prefix}/cube.zarr/.zmetadata")


def test_a_profile_gives_the_keys_and_the_endpoint(proxy, finished, tmp_path, monkeypatch):
    lines = f"aws_access_key_id = of-the-profile\naws_secret_access_key = {SECRET}"
    (tmp_path / "config").write_text(f"[profile work]\n{lines}\nendpoint_url = {proxy.endpoint}")
    for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "SESSION_TOKEN", "ENDPOINT_URL"):
        monkeypatch.delenv(f"AWS_{name}")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "none"))
    monkeypatch.setenv("AWS_PROFILE", "work")
    found = aws_settings.settings()  # checked first, so that no request can go elsewhere
    assert (found["access_key_id"], found["endpoint"]) == ("of-the-profile", proxy.endpoint)
    assert pipeline.open_cube(finished).psi.notnull().all()


def test_a_large_upload_outlasts_the_limit_of_a_small_one(proxy, monkeypatch):
    def slowly(request):
        time.sleep(1.5 * s3.SILENCE_SECONDS)

    monkeypatch.setattr(s3, "SILENCE_SECONDS", 1)
    monkeypatch.setattr(patience, "OUTAGE_SECONDS", 0)
    monkeypatch.setattr(patience, "UNREACHED_SECONDS", 0)
    monkeypatch.setattr(proxy, "fault_for", slowly)
    folder = open_folder("s3://bucket/slow")
    folder.write("large", bytes(8 * s3.UPLOAD_STEP_BYTES))
    with pytest.raises(patience.StoreOutage, match="did not answer in time"):
        folder.write("small", b"")
