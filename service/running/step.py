"""The one step that local runs and workers share: claim a batch, compute it, commit it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any, TypeVar

from ..errors import DatabaseError, describe
from ..settings import lease_seconds
from ..store import batches, rage, scenarios, tallies
from ..store.batches import EXACT, Claim
from ..store.database import Database, OutageError, patiently
from .computing import Job

T = TypeVar("T")

# For each kind of batch: how to load what it is computed from, and how to add its results.
_KINDS: dict[str, tuple[Callable[..., Any], Callable[..., float]]] = {
    "variance": (scenarios.load_plan, tallies.add_tallies),
    EXACT: (scenarios.load_plan, tallies.add_distributions),
    "rage": (rage.load_experiment, rage.add_estimates),
}


class StoppedError(Exception):
    """The computation was stopped on purpose, so the batch is not to blame."""


def step(
    database: Database,
    study_id: int,
    owner: str,
    compute: Callable[[Job], Any],
    serial: int | None = None,
    announce: Callable[[], None] = lambda: None,
) -> bool:
    """Do one batch, if there is one. `announce` is called whenever another may be waiting."""
    taken = patiently(lambda: batches.claim(database, study_id, owner, serial))
    if taken is None:
        return False
    load, add = _KINDS[taken.kind]
    with _renewing(database, taken):
        announce()
        try:
            key = (study_id, taken.uid, taken.scenario_id)
            subject = patiently(lambda: _cached(load, database, key, taken.replicates))
            result = compute(Job(subject, taken.start, taken.stop))
            more = patiently(
                lambda: batches.commit(database, taken, lambda c: add(c, taken, subject, result))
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
def _cached(load: Callable[..., T], database: Database, key: tuple[Any, ...], replicates: int) -> T:
    """An extended study is loaded afresh, since it may have gained random streams."""
    return load(database, *key)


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
