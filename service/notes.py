"""Notes to the user: they are logged, and a result may keep those that were made for it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_KEPT: ContextVar[list[str] | None] = ContextVar("notes", default=None)


class NoteLog:
    """A logger whose notes are kept even if the user has silenced it."""

    def __init__(self, name: str) -> None:
        self._log = logging.getLogger(name)

    def warning(self, message: str, *values: object) -> None:
        if (kept := _KEPT.get()) is not None:
            kept.append(message % values if values else message)
        self._log.warning(message, *values, stacklevel=2)


@contextmanager
def kept_notes() -> Iterator[list[str]]:
    kept: list[str] = []
    token = _KEPT.set(kept)
    try:
        yield kept
    finally:
        _KEPT.reset(token)
