"""Finding, from the database, the studies whose message was lost or whose leases have expired."""

import logging
import os
import threading
import time

from varcomp.errors import describe
from varcomp.running.broker import Publisher
from varcomp.settings import lease_seconds, redact
from varcomp.store import studies
from varcomp.store.database import Database

log = logging.getLogger(__name__)

_LONGEST_PAUSE = 3.0


class Sweeper(threading.Thread):
    """Sends a study's message again if no worker has taken it since the last look.

    The claim that follows hands out any batch whose lease has expired.
    """

    def __init__(self, database: Database, publisher: Publisher) -> None:
        super().__init__(name="sweeper", daemon=True)
        self._database, self._publisher = database, publisher
        self._busy = threading.Lock()
        # A pool process must not be forked while this thread holds some library's lock.
        os.register_at_fork(
            before=self._busy.acquire,
            after_in_parent=self._busy.release,
            after_in_child=self._busy.release,
        )

    def run(self) -> None:
        seen: dict[int, int] = {}
        reported = None
        while True:
            try:
                with self._busy:
                    seen = self._sweep(seen)
                reported = None
            except Exception as error:  # whatever it is, the next sweep must still happen
                problem = redact(describe(error))
                if problem != reported:
                    log.warning("%s; trying again", problem)
                reported = problem
            time.sleep(min(lease_seconds() / 2, _LONGEST_PAUSE))

    def _sweep(self, seen: dict[int, int]) -> dict[int, int]:
        current = dict(studies.queued(self._database))
        self._database.engine.dispose()  # leave no connection for a forked process to inherit
        if stalled := [each for each in current.items() if seen.get(each[0], each[1]) == each[1]]:
            self._publisher.publish(stalled, unless_waiting=2 * len(current))
        return current
