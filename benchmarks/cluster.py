"""Celery workers with PostgreSQL and Redis, all on this machine"""

import json
import math
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

import varcomp
from support.servers import Postgres, Redis, Worker

from .cases import dairy
from .measure import Figure, ratio, seconds
from .release import python, unpack

_REPLICATES = 120_000


def figures():
    with ExitStack() as stack:
        postgres, redis = (stack.enter_context(closing(each())) for each in (Postgres, Redis))
        db = postgres.new_database()
        lab = varcomp.connect(db, redis.url)

        def queued(count):
            words = ["--concurrency", 1, "--db", db, "--broker", redis.url]
            with ExitStack() as workers:
                for number in range(count):
                    workers.enter_context(closing(Worker(Path(f"{number}.log"), *words)))
                lab.submit(dairy(replicates=30_000)).wait()  # until they have all started
                return seconds(lambda: lab.submit(dairy(replicates=_REPLICATES)).wait())

        def local():
            return seconds(lambda: varcomp.connect().run(dairy(replicates=_REPLICATES), workers=1))

        times = [(local(), queued(1), queued(2)) for _ in range(2)]
        here, one, two = map(min, zip(*times, strict=True))
        yield ratio("one worker / two workers", one, two, at_least=1.7)
        yield ratio("one worker / the local runner on SQLite", one, here, at_most=1.1)
        yield from _commits(postgres)


def _commits(postgres):
    """Claims and commits of one study, with the computing left out."""

    def rate(released, *words):
        script = str(Path(__file__).with_name("commit_rate.py"))
        study = json.dumps(dairy(replicates=10**9))
        return float(python(released, "-P", script, postgres.new_database(), study, *words))

    if not unpack():
        yield Figure("not measured: it needs the git history", math.nan)
        return
    for processes in ("1", "2"):
        turns = [(rate(False, processes), rate(True, processes)) for _ in range(3)]
        now, before = np.max(turns, axis=0)
        detail = f"{now / before:.2f} times the {before:.0f} of release 0.1.0"
        what = f"batches of 408 bins a second, by {processes} process(es)"
        yield Figure(what, now, detail, at_least=min(120, 3.5 * before))
    reconnecting = max(rate(False, "1", "reconnect") for _ in range(3))
    yield Figure("by one process, with a new connection for each", reconnecting)
