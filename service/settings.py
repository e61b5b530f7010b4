"""Where the database and the broker are, and how to speak of them without their passwords."""

import math
import os
import re

from .errors import InputError

DEFAULT_DB = "sqlite:///varcomp.db"
DEFAULT_BROKER = "redis://localhost:6379/0"
DEFAULT_LEASE_SECONDS = 60.0

_CREDENTIALS = re.compile(r"(://[^:/@\s]*:)\S*@")
_PASSWORD_OPTION = re.compile(r"(password=)[^&\s]*", re.IGNORECASE)


def database_url(given: str | None = None) -> str:
    return given or os.environ.get("VARCOMP_DB") or DEFAULT_DB


def broker_url(given: str | None = None) -> str:
    return given or os.environ.get("VARCOMP_BROKER") or DEFAULT_BROKER


def lease_seconds() -> float:
    text = os.environ.get("VARCOMP_LEASE_SECONDS") or str(DEFAULT_LEASE_SECONDS)
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds <= 1e6:
        raise InputError(f"VARCOMP_LEASE_SECONDS must be between 0 and 1e6 seconds, not {text!r}")
    return seconds


def redact(text: str) -> str:
    """Hide the password of any URL in `text`."""
    return _PASSWORD_OPTION.sub(r"\1***", _CREDENTIALS.sub(r"\1***@", text))
