"""What the environment says: where the database and the broker are, and a lease's length."""

import math
import os

from .errors import InputError

DEFAULT_DB = "sqlite:///varcomp.db"
DEFAULT_BROKER = "redis://localhost:6379/0"
DEFAULT_LEASE_SECONDS = 60.0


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
