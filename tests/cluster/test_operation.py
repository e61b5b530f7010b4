"""What an operator does to a live queue: extending, replacing, interrupting, odd passwords."""

import signal
import subprocess
from contextlib import closing
from urllib.parse import quote

import psycopg
import pytest

import varcomp
from support.processes import COMMAND, PATIENCE, environment
from support.servers import PASSWORD, Redis, Worker, free_port
from support.studies import assert_same, one_way, rage_study, slow


def test_extending_a_running_and_a_paused_study(cluster, undisturbed):
    cluster.started(slow(seconds=3), concurrency=2)
    cluster.lab.submit(slow(seconds=4)).pause()
    assert_same(cluster.lab.submit(slow()).wait(PATIENCE), undisturbed)


def test_stopping_by_precision_survives_a_kill_and_an_extension(cluster, lab):
    precise = slow(replicates=10**8, target_se=9e-4)
    worker, study = cluster.started(precise | {"replicates": 100_001})
    worker.close()
    cluster.worker(concurrency=2)
    study.wait(PATIENCE)
    assert_same(cluster.lab.submit(precise).wait(PATIENCE), lab.run(precise))
    assert 100_001 < study.status().replicates_done < 10**8


def test_a_name_used_again_gets_none_of_the_deleted_batches(cluster, undisturbed):
    _, other = cluster.started(slow(replicates=10**9, seed=2), concurrency=2)
    other.delete()
    assert_same(cluster.lab.submit(slow()).wait(PATIENCE), undisturbed)


def test_theory_alone_on_the_queue(cluster, lab):
    cluster.worker()
    for name, exact in (("with", True), ("without", False)):
        each = one_way(name, replicates=0, exact=exact)
        assert_same(cluster.lab.submit(each).wait(PATIENCE), lab.run(each))


def test_workers_on_sqlite(cluster, tmp_path, undisturbed):
    cluster.variables["VARCOMP_DB"] = db = f"sqlite:///{tmp_path}/shared.db"
    cluster.worker(concurrency=2)
    with varcomp.connect(db, cluster.redis.url) as lab:
        assert_same(lab.submit(slow()).wait(PATIENCE), undisturbed)


def test_plugins_that_print_raise_and_exit(cluster, write):
    plugin = write(
        """
import sys
def noisy(x):
    print("working")
    return x[0]
def raising(x):
    raise ValueError("no estimate")
def leaving(x):
    sys.exit(3)
""",
        "unruly.py",
    )
    worker = cluster.worker("--plugin", plugin)
    study = cluster.lab.submit(rage_study(estimators=["noisy", "raising"]))
    with pytest.raises(varcomp.RunError, match="SystemExit: 3"):
        cluster.lab.submit(rage_study("leaving", estimators=["leaving"])).wait(PATIENCE)
    totals = study.wait(PATIENCE).rage_samples().groupby("estimator")["failures"].sum()
    assert totals.to_dict() == {"noisy": 0, "raising": 20 * (10 + 5 + 2 + 1)}
    assert worker.process.poll() is None


def test_ctrl_c_of_a_watch_and_a_worker(cluster, undisturbed):
    worker, study = cluster.worker(), cluster.lab.submit(slow())
    command, variables = [*COMMAND, "status", "--watch"], environment(**cluster.variables)
    watch = subprocess.Popen(command, env=variables, stderr=subprocess.PIPE, text=True)
    cluster.mid_batch(study)
    watch.send_signal(signal.SIGINT)
    worker.send(signal.SIGINT)  # to the whole process group, as a terminal does
    assert "Traceback" not in watch.communicate(timeout=60)[1]
    assert (watch.returncode, worker.process.wait(60)) == (130, 0)
    assert cluster.scalar("SELECT count(*) FROM batch WHERE state = 'running'") == 0
    cluster.worker()
    assert_same(study.wait(PATIENCE), undisturbed)


def test_passwords_with_special_characters(postgres, tmp_path):
    odd = "p@ss/w%rd #:?zq"
    db = postgres.new_database()
    with psycopg.connect(db, autocommit=True) as connection:
        connection.execute(f"CREATE ROLE odd LOGIN SUPERUSER PASSWORD '{odd}'")
    encoded = quote(odd, safe="")
    db = db.replace(f"varcomp:{PASSWORD}", f"odd:{encoded}")
    with closing(Redis(("--save", "", "--requirepass", odd))) as redis:
        broker = redis.url.replace("//", f"//:{encoded}@")
        worker = Worker(tmp_path / "log", VARCOMP_DB=db, VARCOMP_BROKER=broker)
        with closing(worker), varcomp.connect(db, broker) as lab:
            study = lab.submit(one_way()).wait(PATIENCE)
            assert study.status().replicates_done == 2000
            assert "zq" not in f"{lab!r}{study!r}{worker.log.read_text()}"
    with pytest.raises(varcomp.VarcompError) as caught:
        varcomp.connect(db.replace(str(postgres.port), str(free_port()))).studies()
    assert "zq" not in str(caught.value)
