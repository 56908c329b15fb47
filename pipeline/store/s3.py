"""Sends requests to an object store, and translates obstore's errors into ours.

obstore's errors quote the request and the server's response, and either can hold credentials. So
only a status and a code are taken from their text; obstore gives neither as an attribute.
"""

import errno
import os
import re
from collections.abc import Callable
from datetime import timedelta
from functools import lru_cache
from typing import Any, TypeVar

from pipeline.extras import require
from pipeline.store.aws_settings import GIVE_CREDENTIALS, settings
from pipeline.store.patience import (
    Endpoint,
    NoCredentials,
    StoreError,
    StoreOutage,
    StoreUnreachable,
)

T = TypeVar("T")
Items = tuple[tuple[str, Any], ...]

# obstore's own retries cannot be interrupted, but they save a long listing from starting again.
QUICK_RETRIES = {"max_retries": 2, "retry_timeout": timedelta(seconds=1)}
TRANSIENT_STATUSES = {408, 429, 500, 502, 503, 504}
# Transient error codes. They can also come with status 400 or 409, or with 200 from a copy or a
# bulk deletion.
TRANSIENT_CODES = re.compile(
    r"\b(SlowDown|InternalError|ServiceUnavailable|RequestTimeout|OperationAborted)\b"
)
MESSAGE_CHARACTERS = 300
SECRET_SETTING = re.compile(r"AWS_.*(KEY|TOKEN).*")
# A request for the credentials of an instance, a container or a web identity, and not to the store.
FOR_CREDENTIALS = re.compile(
    r"Error performing \w+ \w+://"
    r"([^/\s]+/latest/(api/token|meta-data/)|169\.254\.170\.|\[fd00:ec2::|sts\.[\w-]+\.amazonaws)"
)
SILENCE_SECONDS = 30  # a store that sends nothing for this long has stalled
DOWNLOAD_SECONDS = 3600  # in all, for an answer that keeps coming
# An upload shows no progress, so it gets more time for each step of its size: 17 kB/s are enough.
UPLOAD_STEP_BYTES = 2**19


def _timeouts(upload_bytes: int) -> dict[str, timedelta]:
    """Return obstore's time limits for a request. By default it would get 30 s in all."""
    if os.environ.get("AWS_TIMEOUT"):  # obstore's own setting
        return {}
    limits = {"read_timeout": SILENCE_SECONDS, "timeout": DOWNLOAD_SECONDS}
    if steps := upload_bytes // UPLOAD_STEP_BYTES:  # `read_timeout` would run during the upload
        limits = {"timeout": SILENCE_SECONDS * 2 ** steps.bit_length()}  # few values, few clients
    return {name: timedelta(seconds=seconds) for name, seconds in limits.items()}


@lru_cache(maxsize=64)
def _client(address: str, config: Items, timeouts: Items) -> Any:
    """Return obstore's client. It is not given the address as a URL, which would end at a `#`."""
    bucket, _, prefix = address.removeprefix("s3://").partition("/")
    allow_http = dict(config).get("endpoint", "").startswith("http://")
    return require("obstore.store", "s3", "an object-store address").S3Store(
        bucket,
        prefix=prefix.rstrip("/") or None,
        config=dict(config),
        client_options={"allow_http": allow_http, **dict(timeouts)},
        retry_config=QUICK_RETRIES,
    )


@lru_cache
def _endpoint(url: str) -> Endpoint:
    return Endpoint()


def _without_credentials(text: str) -> str:
    for name, value in os.environ.items():
        if value and SECRET_SETTING.fullmatch(name):
            text = text.replace(value, "***")
    return re.sub(r"(?<=://)[^/\s]*@", "", text)


def _translated(error: Exception, address: str) -> OSError:
    """Return the `OSError` that stands for one of obstore's errors, without any credentials."""
    text = str(error)
    if FOR_CREDENTIALS.search(text):
        cause = "no credentials were found, and this machine's role gave none"
        return NoCredentials(f"{address}: {cause}; {GIVE_CREDENTIALS}")
    if found := re.search(r"status code: (\d{3})", text):
        status = int(found[1])
        code = re.search(r"<Code>([A-Za-z]+)</Code>", text)
        cause = f"the object store answered {status}" + (f" ({code[1]})" if code else "")
        if isinstance(error, FileNotFoundError):
            return FileNotFoundError(errno.ENOENT, cause, address)
        transient = status in TRANSIENT_STATUSES or (code and TRANSIENT_CODES.fullmatch(code[1]))
        return (StoreOutage if transient else StoreError)(f"{address}: {cause}")
    if isinstance(error, FileNotFoundError):
        return FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), address)
    if kind := re.search(r"HttpError \{\s*kind: (\w+)", text):
        if kind[1] not in ("Connect", "Timeout"):
            return StoreOutage(f"{address}: the object store dropped the connection")
        host = re.search(r"Error performing \w+ (\w+://[^/\s]+)", text)
        where = _without_credentials(host[1]) if host else "the object store"
        cause = "has no valid certificate" if "InvalidCertificate" in text else "cannot be reached"
        cause = "did not answer in time" if kind[1] == "Timeout" else cause
        return StoreUnreachable(f"{address}: {where} {cause}")
    if code := TRANSIENT_CODES.search(text):
        return StoreOutage(f"{address}: the object store answered {code[1]}")
    cause = _without_credentials(re.split(r"[\n<]", text)[0])[:MESSAGE_CHARACTERS]
    return StoreError(f"{address}: {cause}")


def ask(address: str, request: Callable[[Any], T], upload_bytes: int = 0) -> T:
    """Call `request` with obstore's client for this address, retrying during an outage."""
    errors = require("obstore.exceptions", "s3", "an object-store address")
    config, timeouts = settings(), _timeouts(upload_bytes)

    def attempt() -> T:
        try:
            return request(_client(address, tuple(config.items()), tuple(timeouts.items())))
        except (errors.BaseError, FileNotFoundError) as error:
            ours = _translated(error, address)
        raise ours  # raised here it has no `__context__`, which Dask would send to the driver

    return _endpoint(config.get("endpoint", "")).ask(attempt, address)
