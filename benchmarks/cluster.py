"""Celery workers with PostgreSQL and Redis, all on this machine"""

from contextlib import ExitStack, closing
from pathlib import Path

import varcomp
from support.servers import Postgres, Redis, Worker
from varcomp.kinds.computations import Replicates
from varcomp.kinds.registry import read_study
from varcomp.running.enrolment import enrol
from varcomp.running.step import step
from varcomp.store.database import Database

from .cases import dairy, plan
from .measure import Figure, duration, ratio, seconds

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
        yield from _commits(Database(db))


def _commits(database):
    """Claims and commits of one study, which take turns, with the computing left out."""
    study = dairy(replicates=10**9)
    study_id, case = enrol(database, read_study(study), queue=False), plan(study)
    result, sizes = Replicates(case).compute(0, 32, ()), []

    def compute(job):
        sizes.append(job.stop - job.start)
        return result

    each = seconds(lambda: [step(database, study_id, "b", compute) for _ in range(300)]) / 300
    yield Figure("batches of 408 bins claimed and committed a second", 1 / each)
    for when, size in (("at a study's start", sizes[0]), ("in a long study", sizes[-1])):
        batch = seconds(lambda size=size: case.simulate(0, size))
        yield Figure(f"workers that this feeds {when}", batch / each, f"{duration(batch)} a batch")
