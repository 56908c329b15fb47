import json
import logging
import os
import urllib.request

import pytest
import xarray as xr

import pipeline
import sweeps
from pipeline.cube import assemble
from pipeline.store.backends import open_folder
from tests.support.common import bits, command, definition, invoke
from tests.support.processes import driver, wait_until

pytestmark = pytest.mark.cluster
SECRET = "not-a-real-secret"


@pytest.fixture(scope="module", autouse=True)
def server():
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    endpoint = "http://{}:{}".format(*server.get_host_and_port())
    settings = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "test",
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
        yield
    server.stop()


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
        patch.setattr(assemble, "seal_cube", dies)
        pipeline.run(larger, url)
    with pytest.raises(sweeps.InputError, match="no complete cube"):
        pipeline.open_cube(url)
    with pytest.raises(FileNotFoundError):
        xr.open_zarr((open_folder(url) / "cube.zarr").zarr_store(read_only=True))
    xr.testing.assert_identical(
        *(bits(pipeline.run(larger, out, report=False)) for out in (url, tmp_path))
    )


def test_a_foreign_prefix_and_a_missing_bucket_are_refused():
    open_folder("s3://bucket/theirs").write("notes.txt", b"keep")
    for url in ("s3://bucket/theirs", "s3://no-such-bucket/x", "s3://key:secret@bucket/x"):
        result = invoke("run", "mixture", "--out", url)
        assert result.returncode == 2 and "secret" not in result.stderr
