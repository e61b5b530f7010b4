"""A progress bar on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from ..store.studies import Status

_LOG_SECONDS = 10


def _describe(status: Status) -> str:
    text = f"{status.replicates_done:,} of {status.replicates_total:,} replicates"
    if status.replicates_done == status.replicates_total and status.state == "running":
        return f"{text}; exact distributions"
    if status.seconds_left is not None and status.seconds_left < 1e10:
        return f"{text}, {timedelta(seconds=round(status.seconds_left))} left"
    return text


@contextmanager
def progress_bar(wanted: bool) -> Iterator[Callable[[Status], None] | None]:
    """A function to call with each new status. A log file gets a line now and then instead."""
    if not wanted:
        yield None
        return
    console, last = Console(stderr=True), time.monotonic()
    with Progress(
        BarColumn(20), TextColumn("{task.description}"), console=console, transient=True,
        disable=not console.is_terminal,
    ) as bar:  # fmt: skip
        task = bar.add_task("starting", total=None)

        def watch(status: Status) -> None:
            nonlocal last
            done, total = status.replicates_done, status.replicates_total or None
            bar.update(task, description=_describe(status), completed=done, total=total)
            if not console.is_terminal and time.monotonic() > last + _LOG_SECONDS:
                last = time.monotonic()
                print(_describe(status), file=sys.stderr, flush=True)

        yield watch
