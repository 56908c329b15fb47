"""Finds the endpoint and the credentials for an object store, in the environment or in a profile.

obstore reads the environment, but no profile. Given no keys, it asks for those of a web identity,
of the container or of the instance.
"""

import os
import re
from functools import lru_cache
from typing import Any

from pipeline.extras import require
from pipeline.store.patience import StoreError

ENDPOINT_FORM = re.compile(
    r"https?://([\w.:%~-]+@)?([\w.-]+|\[[\w:.]+\])(:\d+)?(/[\w./%~-]*)?", re.A
)
ENDPOINT_SETTINGS = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
REGION_SETTINGS = ("AWS_REGION", "AWS_DEFAULT_REGION")
HEADER_SETTINGS = ("AWS_ACCESS_KEY_ID", "AWS_SESSION_TOKEN", *REGION_SETTINGS)
HEADER_FORM = re.compile(r"[!-~]*")
ROLE_SETTINGS = (
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
)
GIVE_CREDENTIALS = (
    "set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE to a profile that has "
    "credentials (`aws configure` writes the profile `default`)"
)


def _first_of(*names: str) -> str:
    return next(filter(None, map(os.environ.get, names)), "")


def _is_on(name: str) -> bool:
    return _first_of(name).lower() in ("1", "true", "on", "yes", "y")


@lru_cache
def _session(profile: str, *files: str) -> Any:
    """Return botocore's session for a profile. `files` only tell the cached ones apart."""
    session = require("botocore.session", "s3", "AWS_PROFILE").Session(profile=profile)
    for provider in ("container-role", "iam-role"):  # these are left to obstore
        session.get_component("credential_provider").remove(provider)
    return session


def _of_profile(profile: str) -> dict[str, str]:
    """Return a profile's settings, in obstore's words. Credentials that expire are renewed."""
    errors = require("botocore.exceptions", "s3", "AWS_PROFILE")
    try:
        files = map(_first_of, ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"))
        session = _session(profile, *files)
        config = session.get_scoped_config()
        services = session.full_config.get("services", {}).get(config.get("services"), {})
        endpoint = services.get("s3", {}).get("endpoint_url") or config.get("endpoint_url")
        found = {"endpoint": endpoint, "region": config.get("region")}
        if credentials := session.get_credentials():
            names = ("access_key_id", "secret_access_key", "session_token")
            found |= zip(names, credentials.get_frozen_credentials(), strict=False)
        return {name: value for name, value in found.items() if value}
    except (errors.BotoCoreError, errors.ClientError, OSError, ValueError) as error:
        # Any other text may quote a secret, as from a `credential_process`.
        is_plain = isinstance(error, errors.ProfileNotFound | errors.ConfigParseError)
        cause = str(error) if is_plain else f"it gives no credentials ({type(error).__name__})"
    fix = "check it with `aws sts get-caller-identity`, or unset AWS_PROFILE"
    raise StoreError(f"the profile `{profile}` cannot be used: {cause}; {fix}")


def settings() -> dict[str, str]:
    """Return the endpoint, if one is set, and the settings that obstore would not find itself.

    Keys in the environment come before a profile. Malformed settings raise `StoreError`, since
    obstore would panic at them and print a backtrace.
    """
    for name in HEADER_SETTINGS:
        if not HEADER_FORM.fullmatch(_first_of(name)):
            raise StoreError(f"{name} holds a space, a line end or the like")
    is_settled = _first_of("AWS_ACCESS_KEY_ID") or _is_on("AWS_SKIP_SIGNATURE")
    profile = "" if is_settled else _first_of("AWS_PROFILE", "AWS_DEFAULT_PROFILE")
    found = _of_profile(profile) if profile else {}
    if not all(map(HEADER_FORM.fullmatch, found.values())):
        raise StoreError(f"a value of the profile `{profile}` holds a space or the like")
    has_source = is_settled or "access_key_id" in found or _first_of(*ROLE_SETTINGS)
    if not has_source and _is_on("AWS_EC2_METADATA_DISABLED"):  # which obstore does not heed
        raise StoreError(f"no credentials were found; {GIVE_CREDENTIALS}")
    given = {"endpoint": _first_of(*ENDPOINT_SETTINGS), "region": _first_of(*REGION_SETTINGS)}
    found |= {name: value for name, value in given.items() if value}
    if "endpoint" in found and not ENDPOINT_FORM.fullmatch(found["endpoint"]):
        name = "AWS_ENDPOINT_URL" if given["endpoint"] else f"the `endpoint_url` of `{profile}`"
        raise StoreError(f"{name} is not of the form https://HOST[:PORT]")
    return found
