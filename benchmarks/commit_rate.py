"""Prints the claims and commits a second of whichever varcomp it finds, this or release 0.1.0."""

import json
import multiprocessing
import sys
import time

import varcomp
from varcomp.api.lab import read_study
from varcomp.running.enrolment import enrol
from varcomp.running.step import step
from varcomp.store.database import Database

STEPS = 300

db, study, processes, *reconnect = sys.argv[1:]
database, first = Database(db), []
study_id = enrol(database, read_study(json.loads(study)), False)


def compute(work):
    """Every batch gets the first one's result."""
    if not first:
        first.append([job.compute(()) for job in work] if type(work) is list else work.compute(()))
    if reconnect:
        database.engine.pool.dispose()
    return first[0]


def take_steps(owner):
    for _ in range(STEPS // int(processes)):
        assert step(database, study_id, owner, compute)


step(database, study_id, "first", compute)
database.engine.pool.dispose()
fork = multiprocessing.get_context("fork").Process
takers = [fork(target=take_steps, args=(f"worker {i}",)) for i in range(int(processes))]
start = time.perf_counter()
for each in takers:
    each.start()
for each in takers:
    each.join()
print(STEPS / (time.perf_counter() - start))
assert not any(each.exitcode for each in takers)
assert not varcomp.connect(db).studies()["last_error"].any()
