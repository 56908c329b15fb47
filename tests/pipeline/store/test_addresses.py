"""Addresses, AWS settings and time limits. No test here makes a request."""

import os
from unittest import mock

import pytest
from obstore.exceptions import GenericError

from pipeline.store import aws_settings, patience, s3
from pipeline.store.backends import open_folder
from sweeps import InputError
from tests.support.common import invoke

ENDPOINT = "http://127.0.0.1:1"
PROFILES = f"""
[profile work]
aws_access_key_id = not-a-key
aws_secret_access_key = not-a-secret
region = eu-west-2
endpoint_url = {ENDPOINT}
[profile bare]
region = eu-west-3
[profile broken]
credential_process = sh -c "echo not-a-secret >&2; exit 1"
"""


@pytest.fixture(autouse=True)
def client(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    (tmp_path / "config").write_text(PROFILES)
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    for name in ("AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "none"))
    monkeypatch.setattr(patience, "UNREACHED_SECONDS", 0)
    with (
        mock.patch("botocore.httpsession.URLLib3Session.send", side_effect=AssertionError),
        mock.patch.object(s3, "_client") as client,
    ):
        yield client


def test_a_file_address_keeps_its_whole_path_and_its_host(tmp_path):
    for host in ("", "localhost"):
        assert open_folder(f"file://{host}{tmp_path}/a%20b#1?x").path == tmp_path / "a b#1?x"
    with pytest.raises(InputError, match="names the host `results`"):
        open_folder("file://results/mine")


@pytest.mark.parametrize(
    "rest", ["k:secret@b/x", "k:secret/1@b/x", "b/x?token=secret", "", "/x", "b#1/x", "b/x\ny"]
)
def test_a_malformed_object_address_is_refused(rest):
    with pytest.raises(InputError) as raised:
        open_folder(f"s3://{rest}")
    assert "secret" not in str(raised.value)


def test_a_profile_yields_to_the_environment(monkeypatch):
    monkeypatch.setenv("AWS_PROFILE", "work")
    keys = {"access_key_id": "not-a-key", "secret_access_key": "not-a-secret"}
    assert aws_settings.settings() == keys | {"region": "eu-west-2", "endpoint": ENDPOINT}
    monkeypatch.setenv("AWS_REGION", "us-east-2")
    assert aws_settings.settings()["region"] == "us-east-2"
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "another")
    assert aws_settings.settings() == {"region": "us-east-2"}


def test_the_role_of_an_instance_is_left_to_obstore_unless_it_is_disabled(monkeypatch):
    assert aws_settings.settings() == {}
    monkeypatch.setenv("AWS_PROFILE", "bare")
    assert aws_settings.settings() == {"region": "eu-west-3"}
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    with pytest.raises(patience.StoreError, match="no credentials were found"):
        aws_settings.settings()


@pytest.mark.parametrize("profile", ["absent", "broken"])
def test_an_unusable_profile_is_named(client, monkeypatch, profile):
    monkeypatch.setenv("AWS_PROFILE", profile)
    result = invoke("status", "s3://bucket/x")
    assert f"the profile `{profile}` cannot be used" in result.stderr
    assert "not-a-secret" not in result.stderr and not client.called


@pytest.mark.parametrize(
    ("kind", "end"),
    [(GenericError, "HttpError { kind: Connect"), (FileNotFoundError, "status code: 404")],
)
def test_a_missing_role_is_not_blamed_on_the_endpoint(client, kind, end):
    client.side_effect = kind(f"Error performing PUT {ENDPOINT}/latest/api/token in 1s - {end}")
    errors = invoke("status", "s3://bucket/x").stderr
    assert "no credentials were found" in errors and "AWS_PROFILE" in errors
    assert "ENDPOINT" not in errors and "reached" not in errors


@pytest.mark.parametrize("size", [10, 2**19, 3 * 10**7])
def test_an_upload_has_time_for_its_size(client, size):
    open_folder("s3://bucket/x").write("a", bytes(size))
    limits = dict(client.call_args.args[2])
    assert min(limits.values()).total_seconds() >= max(size / 18_000, 30)
