"""Claims, leases and commits, on both databases."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import func, select

import varcomp
from support.studies import assert_same, one_way, rage_study, rows_per_table, slow
from varcomp.kinds.registry import read_study
from varcomp.running.enrolment import enrol
from varcomp.running.step import step
from varcomp.store import batches, schema
from varcomp.store.database import Database


def stored(db, study):
    database = Database(db)
    return database, enrol(database, read_study(study), queue=True)


def test_a_batch_is_added_once_however_many_finish_it(db):
    database, study_id = stored(db, one_way(exact=False))
    claim, added = batches.claim(database, study_id, "first", None), []
    with ThreadPoolExecutor(8) as pool:
        for _ in range(8):
            pool.submit(batches.commit, Database(db), claim, lambda _: added.append(1) or 0.0)
    assert added == [1]
    assert varcomp.connect(db).study("s").status().replicates_done == 2000


def test_a_commit_that_fails_adds_nothing(db):
    database, study_id = stored(db, one_way(exact=False))
    claim = batches.claim(database, study_id, "first", None)
    with pytest.raises(ZeroDivisionError):
        batches.commit(database, claim, lambda _: 1 / 0)
    with database.read() as connection:
        assert connection.scalar(select(schema.batch.c.state)) == "running"
        assert connection.scalar(select(func.sum(schema.scenario.c.done))) == 0


def test_a_lease_is_renewed_during_a_long_batch(db, monkeypatch):
    monkeypatch.setenv("VARCOMP_LEASE_SECONDS", "1.5")
    database, study_id = stored(db, one_way(exact=False))
    rivals = []

    def compute(job):
        time.sleep(3)
        rivals.append(batches.claim(database, study_id, "rival", None))
        return job.compute(())

    assert step(database, study_id, "slow", compute)
    assert rivals == [None]


def test_expired_leases_use_up_the_attempts_and_resume_tries_again(db, monkeypatch):
    lab = varcomp.connect(db)
    database, study_id = stored(db, one_way(exact=False))
    monkeypatch.setenv("VARCOMP_LEASE_SECONDS", "0.01")
    attempts = []
    while claim := batches.claim(database, study_id, "doomed", None):
        attempts.append(claim.attempt)
        time.sleep(0.05)
    status = lab.study("s").status()
    assert (attempts, status.state) == ([1, 2, 3, 4], "failed") and "died" in status.last_error
    monkeypatch.delenv("VARCOMP_LEASE_SECONDS")
    assert_same(lab.study("s").resume(), lab.run(one_way("clean", exact=False)))


def test_batches_grow_in_a_long_study_and_leave_no_gap(lab):
    database, study_id = stored("varcomp.db", slow(replicates=10**9, exact=False))
    claims = [batches.claim(database, study_id, "eager", None) for _ in range(200)]
    assert [claim.start for claim in claims] == [0, *(claim.stop for claim in claims[:-1])]
    assert claims[-1].stop - claims[-1].start == 8 * claims[0].stop


def test_storage_keeps_no_row_per_replicate(lab):
    lab.run(one_way(replicates=10))
    before = rows_per_table("varcomp.db")
    lab.run(one_way(replicates=1_000_000))
    after = rows_per_table("varcomp.db")
    assert after.pop("batch") - before.pop("batch") < 5
    assert after == before


def test_deleting_leaves_only_the_other_study(db):
    lab = varcomp.connect(db)
    lab.run(one_way("kept"))
    before = rows_per_table(db)
    for study in (slow(seconds=0.1), rage_study()):
        lab.run(study).delete()
    assert rows_per_table(db) == before


def test_a_local_batch_that_kills_its_process_fails_the_study(cli, write, lab):
    write("import os\ndef crash(x):\n    os.kill(os.getpid(), 9)\n", "crashing.py")
    words = ["--plugin", "crashing.py", "--workers", 1]
    said = cli("run", write(rage_study(estimators=["crash"])), *words, code=1).said
    assert "process died" in said and "attempt 4 of 4" in said
    assert lab.study("r").status().state == "failed"
