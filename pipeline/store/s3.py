"""Requests to an object store, with obstore's errors turned into ours.

Those errors quote the request and the server's answer, and either can hold credentials. So only a
status and a code are taken from them. obstore gives neither as an attribute.
"""

import errno
import os
import re
from collections.abc import Callable
from datetime import timedelta
from functools import lru_cache
from typing import Any, TypeVar

from pipeline.extras import require
from pipeline.store.patience import Endpoint, StoreError, StoreOutage, StoreUnreachable

T = TypeVar("T")

# obstore's own retries cannot be cut short, but save a long listing from starting again.
QUICK_RETRIES = {"max_retries": 2, "retry_timeout": timedelta(seconds=1)}
PASSING_STATUSES = {408, 429, 500, 502, 503, 504}
# These also come with status 200, from a copy or a deletion of many files, or with 400 or 409.
PASSING_CODES = re.compile(
    r"\b(SlowDown|InternalError|ServiceUnavailable|RequestTimeout|OperationAborted)\b"
)
MESSAGE_CHARACTERS = 300
ENDPOINT_FORM = re.compile(
    r"https?://([\w.:%~-]+@)?([\w.-]+|\[[\w:.]+\])(:\d+)?(/[\w./%~-]*)?", re.A
)
ENDPOINT_SETTINGS = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
HEADER_SETTINGS = ("AWS_ACCESS_KEY_ID", "AWS_SESSION_TOKEN", "AWS_REGION", "AWS_DEFAULT_REGION")
SECRET_SETTING = re.compile(r"AWS_.*(KEY|TOKEN).*")


def _endpoint_url() -> str:
    return next(filter(None, map(os.environ.get, ENDPOINT_SETTINGS)), "")


def _check_settings(address: str) -> None:
    """obstore panics at these mistakes, and prints a backtrace that cannot be caught."""
    if _endpoint_url() and not ENDPOINT_FORM.fullmatch(_endpoint_url()):
        raise StoreError(f"{address}: AWS_ENDPOINT_URL is not of the form https://HOST[:PORT]")
    for name in HEADER_SETTINGS:
        if not re.fullmatch(r"[!-~]*", os.environ.get(name, "")):
            raise StoreError(f"{address}: {name} holds a space, a line end or the like")


@lru_cache(maxsize=32)
def _client(address: str, endpoint_url: str) -> Any:
    """Credentials and the endpoint come from this process's own environment."""
    stores = require("obstore.store", "s3", "an object-store address")
    _check_settings(address)
    return stores.from_url(
        address,
        client_options={"allow_http": endpoint_url.startswith("http://")},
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
    text = str(error)
    if found := re.search(r"status code: (\d{3})", text):
        status = int(found[1])
        code = re.search(r"<Code>([A-Za-z]+)</Code>", text)
        cause = f"the object store answered {status}" + (f" ({code[1]})" if code else "")
        if isinstance(error, FileNotFoundError):
            return FileNotFoundError(errno.ENOENT, cause, address)
        passing = status in PASSING_STATUSES or (code and PASSING_CODES.fullmatch(code[1]))
        return (StoreOutage if passing else StoreError)(f"{address}: {cause}")
    if isinstance(error, FileNotFoundError):
        return FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), address)
    if kind := re.search(r"HttpError \{\s*kind: (\w+)", text):
        if kind[1] not in ("Connect", "Timeout"):
            return StoreOutage(f"{address}: the object store dropped the connection")
        host = re.search(r"Error performing \w+ (\w+://[^/\s]+)", text)
        where = _without_credentials(host[1]) if host else "the object store"
        cause = "has no valid certificate" if "InvalidCertificate" in text else "cannot be reached"
        return StoreUnreachable(f"{address}: {where} {cause}")
    if code := PASSING_CODES.search(text):
        return StoreOutage(f"{address}: the object store answered {code[1]}")
    cause = _without_credentials(re.split(r"[\n<]", text)[0])[:MESSAGE_CHARACTERS]
    return StoreError(f"{address}: {cause}")


def ask(address: str, request: Callable[[Any], T]) -> T:
    """Call `request` with obstore's client of this address, again and again during an outage."""
    errors = require("obstore.exceptions", "s3", "an object-store address")
    endpoint_url = _endpoint_url()

    def attempt() -> T:
        try:
            return request(_client(address, endpoint_url))
        except (errors.BaseError, FileNotFoundError) as error:
            ours = _translated(error, address)
        raise ours  # out here it has no `__context__`, which Dask would carry to the driver

    return _endpoint(endpoint_url).ask(attempt, address)
