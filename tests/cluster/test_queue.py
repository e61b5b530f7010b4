"""Submitting, sharing workers, failing and deleting on the queue."""

import signal

import pytest

from support.processes import until, varcomp
from support.servers import PASSWORD
from support.studies import (
    WITH_COVERAGE,
    assert_matches_rage_reference,
    assert_same,
    one_way,
    rage_reference,
    rage_study,
    rows_per_table,
    slow,
)
from varcomp import RunError


def test_a_small_study_passes_a_huge_one_that_floods_nothing(cluster, lab):
    huge = cluster.lab.submit(slow(replicates=10**9))
    assert huge.status().state == "queued"
    assert cluster.redis.client.llen(cluster.queue) == 1
    assert cluster.scalar("SELECT count(*) FROM batch") == 1  # its exact distributions
    cluster.worker()
    cluster.mid_batch(huge)
    count = "SELECT count(*) FROM batch WHERE study_id = 1"
    small, before = cluster.lab.submit(one_way()), cluster.scalar(count)
    assert_same(small.wait(120), lab.run(one_way()))
    # The huge study goes on meanwhile, so count by transaction id up to the small one's end.
    end = "SELECT max(xmin::text::bigint) FROM batch WHERE study_id = 2"
    assert 0 < cluster.scalar(f"{count} AND xmin::text::bigint < ({end})") <= before + 4


def test_coverage_on_workers_equals_a_local_run(cluster, lab):
    keys = WITH_COVERAGE | {"replicates": 4000}
    study = cluster.lab.submit(slow(**keys))
    cluster.worker(concurrency=2)
    here = lab.run(slow(**keys))
    assert_same(study.wait(180), here)
    assert study.coverage()["coverage"].tolist() == here.coverage()["coverage"].tolist()


def test_partial_results_are_consistent(cluster):
    study = cluster.lab.submit(slow(seconds=3))
    cluster.worker(concurrency=2)
    cluster.mid_batch(study)
    gap = """SELECT (SELECT sum(hits) FROM histogram_bin) - (SELECT sum(replicates) FROM summaries)
        + abs((SELECT sum(probability) FROM histograms) - 4)"""
    while study.status().state != "done":
        assert cluster.scalar(gap) == pytest.approx(0, abs=1e-9)


def test_rage_historic_streams_and_precision_on_the_queue(cluster, lab):
    cluster.worker(concurrency=2)
    study = cluster.lab.submit(rage_reference()).wait(120)
    assert_matches_rage_reference(study.rage_samples(), study.rage_coefficients())
    historic = slow("historic", 1, random={"generator": "power_residue"})
    cluster.lab.submit(historic | {"replicates": 1234}).wait(120)
    for each in (historic, one_way(target_se=3e-4, replicates=10**8)):
        assert_same(cluster.lab.submit(each).wait(120), lab.run(each))


def test_a_batch_that_kills_its_process_fails_only_its_study(cluster, write, tmp_path):
    plugin = """
import os
def fragile(x):
    if not os.path.exists("mended"):
        os.kill(os.getpid(), 9)
    return x[0]
"""
    cluster.worker("--plugin", write(plugin, "fragile.py"))
    doomed = cluster.lab.submit(rage_study(estimators=["fragile"]))
    unknown = cluster.lab.submit(rage_study("unknown", estimators=["absent"]))
    assert cluster.lab.submit(one_way()).wait(120).status().replicates_done == 2000
    with pytest.raises(RunError, match=r"failed: its process died.*attempt 4 of 4"):
        doomed.wait(120)
    with pytest.raises(RunError, match=r"unknown estimator 'absent'.*--plugin"):
        unknown.wait(120)
    (tmp_path / "mended").touch()
    assert doomed.resume(queue=True).wait(120).rage_samples()["failures"].sum() == 0


def test_deleting_in_flight(cluster):
    worker, study = cluster.started(slow(replicates=10**9), concurrency=2)
    study.delete()
    cluster.lab.submit(slow(seconds=1)).wait(120).delete()
    assert not any(rows_per_table(cluster.db).values())
    assert worker.process.poll() is None


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP], ids=["down", "frozen"])
def test_submit_without_redis_says_how_the_study_will_start(cluster, write, number):
    cluster.redis.process.send_signal(number)
    said = varcomp("submit", write(one_way()), **cluster.variables).stderr
    assert "is stored" in said and "will start by itself" in said and PASSWORD not in said
    cluster.redis.close()
    cluster.worker()
    cluster.redis.start()
    assert cluster.lab.study("s").wait(120).status().replicates_done == 2000


def test_a_stopped_worker_finishes_its_batch(cluster):
    worker, study = cluster.started(slow(replicates=10**9))
    worker.process.terminate()
    assert worker.process.wait(60) == 0
    until(lambda: study.status().state == "queued")
    assert cluster.scalar("SELECT count(*) FROM batch WHERE state <> 'done'") == 0
