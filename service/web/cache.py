"""Rendered parts, kept so that watching takes only a small share of a core from a run."""

import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass

_REST = 24  # times the cost of a rendering, before a running study's is made again
_KEPT = 32


@dataclass(frozen=True)
class _Entry:
    html: str
    version: Hashable
    rest_until: float


class Cache:
    """One part is rendered at a time, since matplotlib's settings are global."""

    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, _Entry] = OrderedDict()
        self._rendering = threading.Lock()

    def get(
        self, key: Hashable, version: Hashable, running: bool, render: Callable[[], str]
    ) -> str:
        """The part at this version, or while the study is `running`, at a recent one."""

        def kept() -> str | None:
            entry = self._entries.get(key)
            resting = entry and running and time.monotonic() < entry.rest_until
            return entry.html if entry and (entry.version == version or resting) else None

        if (html := kept()) is not None:
            return html
        with self._rendering:
            if (html := kept()) is None:
                started = time.thread_time()
                html = render()
                rest = _REST * (time.thread_time() - started)
                self._entries[key] = _Entry(html, version, time.monotonic() + rest)
                self._entries.move_to_end(key)
                if len(self._entries) > _KEPT:
                    self._entries.popitem(last=False)
        return html
