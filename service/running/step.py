"""The one step that local runs and workers share: claim a batch, compute it, commit it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

from ..errors import DatabaseError, describe
from ..kinds.computations import Job
from ..kinds.protocol import Task
from ..kinds.registry import KINDS
from ..settings import lease_seconds
from ..store import batches
from ..store.batches import Claim
from ..store.database import Database, OutageError, patiently


class StoppedError(Exception):
    """The computation was stopped on purpose, so the batch is not to blame."""


def step(
    database: Database,
    study_id: int,
    owner: str,
    compute: Callable[[Job[Any]], Any],
    serial: int | None = None,
    announce: Callable[[], None] = lambda: None,
) -> bool:
    """Do one batch, if there is one. `announce` is called whenever another may be waiting."""
    steady = [name for name, kind in KINDS.items() if not kind.batches_grow]
    taken = patiently(lambda: batches.claim(database, study_id, owner, serial, steady))
    if taken is None:
        return False
    with _renewing(database, taken):
        announce()
        try:
            task = patiently(lambda: _task(database, taken))
            result = compute(Job(task.computation, taken.start, taken.stop))
            more = patiently(
                lambda: batches.commit(database, taken, lambda c: task.add(c, taken, result))
            )
        except StoppedError:
            batches.release(database, taken)
            return False
        except OutageError:
            raise
        except (Exception, SystemExit) as error:
            batches.fail(database, taken, describe(error))
            more = True
    if more:
        announce()
    return True


@lru_cache(maxsize=2)
def _task(database: Database, taken: Claim) -> Task[Any]:
    """An extended study is loaded afresh, since it may have gained random streams."""
    return KINDS[taken.study_kind].task(database, taken)


@contextmanager
def _renewing(database: Database, taken: Claim) -> Iterator[None]:
    finished = threading.Event()

    def renew() -> None:
        while not finished.wait(lease_seconds() / 4):
            with suppress(DatabaseError):
                batches.renew(database, taken)

    threading.Thread(target=renew, daemon=True).start()
    try:
        yield
    finally:
        finished.set()
