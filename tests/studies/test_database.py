"""The schema, its migrations, and the same results on both databases."""

import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import inspect

import varcomp
from support.processes import COMMAND, environment
from support.processes import varcomp as command
from support.servers import PASSWORD, free_port
from support.studies import assert_same, rage_study, two_way
from varcomp.queries.views import VIEWS
from varcomp.store.database import Database
from varcomp.store.schema import metadata


def checks(database):
    with database.read() as connection:
        found = inspect(connection)
        return {name: found.get_check_constraints(name) for name in metadata.tables}


def test_the_migrations_produce_the_declared_schema(db, postgres):
    varcomp.connect(db)
    with Database(db).read() as connection:
        context = MigrationContext.configure(connection, opts={"compare_server_default": True})
        assert compare_metadata(context, metadata) == []
        assert set(inspect(connection).get_view_names()) == set(VIEWS)
    declared = Database("declared.db" if db.startswith("sqlite") else postgres.new_database())
    metadata.create_all(declared.engine)
    assert checks(Database(db)) == checks(declared)  # which Alembic does not compare


def test_every_view_is_the_same_on_both_databases(lab, postgres):
    other = varcomp.connect(postgres.new_database())
    rich = two_way(
        name='it\'s "%s" :x; DROP TABLE study; --',
        methods=["henderson3", "reml"],
        components={"a": [0, 1e-9, 1e7], "b": 0.3, "a:b": 0.2},
        intervals={"lower": -40, "upper": 400, "count": 30},
        ratios={"share": {"component": "a"}},
        random={"generator": "power_residue"},
        quantities={"sum": "a + b"},
        confidence={"intervals": ["wald", "mls"]},
        replicates=300,
    )
    for study in (rich, rage_study(true_value=5)):
        assert_same(lab.run(study), other.run(study))


def test_plain_sql_reads_what_python_does(lab):
    study = lab.run(two_way())
    with closing(sqlite3.connect("varcomp.db")) as connection:
        for view in (view for view in VIEWS if len(getattr(study, view)())):
            frame = pd.read_sql(f"SELECT * FROM {view}", connection)
            assert len(frame) and frame.columns[0] == "study"
            assert frame.to_csv() == getattr(study, view)().to_csv()


def test_several_processes_open_a_new_database_at_once(db):
    options = {"env": environment(VARCOMP_DB=db), "stderr": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen([*COMMAND, "status"], **options) for _ in range(6)]
    said = [each.communicate()[1] for each in processes]
    assert [each.returncode for each in processes] == [0] * 6, said


@pytest.mark.parametrize(("revision", "fix"), [("0000", "db upgrade"), ("9999", "upgrade varcomp")])
def test_another_schema_names_the_fix(db, cli, revision, fix):
    cli("db", "upgrade", "--db", db)
    with Database(db).write() as connection:
        connection.exec_driver_sql(f"UPDATE alembic_version SET version_num = '{revision}'")
    for words in (["status"], ["worker"], ["resume", "s"]):
        said = cli(*words, "--db", db, code=2).said
        assert fix in said and PASSWORD not in said


def test_an_unreachable_database_names_the_fix_and_no_password(postgres):
    down = f"postgresql://varcomp:{PASSWORD}@127.0.0.1:{free_port()}/x"
    for url in (down, postgres.url("absent"), postgres.url("postgres").replace("@", "x@")):
        said = command("status", code=1, VARCOMP_DB=url).stderr
        assert "check that PostgreSQL is running" in said and PASSWORD not in said


def test_a_file_that_is_no_database_is_left_alone(cli, write):
    assert "not a database" in cli("status", "--db", write("a,b\n" * 99, "x.csv"), code=1).said
    assert Path("x.csv").read_text() == "a,b\n" * 99
