"""Prints the claims and commits a second of whichever varcomp it finds, this or release 0.1.0."""

import json
import sys
import time

import varcomp
from varcomp.api.lab import read_study
from varcomp.running.enrolment import enrol
from varcomp.running.step import step
from varcomp.store.database import Database

db, study, *reconnect = sys.argv[1:]
database, first = Database(db), []
study_id = enrol(database, read_study(json.loads(study)), False)


def compute(work):
    """Every batch gets the first one's result."""
    if not first:
        first.append([job.compute(()) for job in work] if type(work) is list else work.compute(()))
    if reconnect:
        database.engine.pool.dispose()
    return first[0]


step(database, study_id, "benchmark", compute)
start = time.perf_counter()
for _ in range(300):
    assert step(database, study_id, "benchmark", compute)
print(300 / (time.perf_counter() - start))
assert not varcomp.connect(db).studies()["last_error"].any()
