"""Engines and transactions, on SQLite and PostgreSQL alike."""

import shutil
import sqlite3
import tempfile
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import URL, Connection, Double, create_engine, event, exc, literal_column, make_url
from sqlalchemy.sql import ColumnElement

from ..errors import DatabaseError, InputError
from ..settings import lease_seconds, redact

T = TypeVar("T")

_BUSY_SECONDS = 120
_PATIENCE_SECONDS = 60
_EXAMPLES = "sqlite:///varcomp.db or postgresql://user:password@host/database"
_POSTGRESQL_OPTIONS = {
    "connect_timeout": 5,
    "keepalives_idle": 20,
    "keepalives_interval": 5,
    "keepalives_count": 4,
}


class OutageError(DatabaseError):
    """The server or the connection to it is gone, and may come back."""


class Database:
    def __init__(self, url: str) -> None:
        parsed = _parse(url)
        self.sqlite = parsed.get_backend_name() == "sqlite"
        self.shown = redact(parsed.render_as_string(hide_password=True))
        self.path: Path | None = None
        self._writer: AbstractContextManager[Any] = nullcontext()
        if self.sqlite:
            if parsed.database in (None, "", ":memory:"):  # threads must be able to share it
                folder = tempfile.mkdtemp(prefix="varcomp-")
                weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
                parsed = parsed.set(database=f"{folder}/varcomp.db")
            self.path = Path(str(parsed.database)).absolute()
            parsed = parsed.set(database=str(self.path))
            self._writer = threading.Lock()  # SQLite's own waiting sleeps, and is not fair
            self.engine = create_engine(
                parsed, connect_args={"timeout": _BUSY_SECONDS}, max_overflow=-1
            )
            event.listen(self.engine, "connect", _prepare_sqlite)
        else:
            options = {k: v for k, v in _POSTGRESQL_OPTIONS.items() if k not in parsed.query}
            self.engine = create_engine(
                parsed, connect_args=options, pool_pre_ping=True, pool_size=2, max_overflow=-1
            )
        weakref.finalize(self, self.engine.dispose)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """A transaction that sees one moment's state throughout."""
        with self.connection() as connection:
            if self.sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def write(self, brief: bool = False) -> Iterator[Connection]:
        """A transaction that is committed if the block ends well.

        The server ends a `brief` one whose client stalls for a lease, which frees its locks.
        """
        with self._writer, self.connection() as connection:
            if self.sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            elif brief:
                allow_stall(connection, max(lease_seconds(), 3))
            yield connection
            connection.commit()

    @contextmanager
    def connection(self) -> Iterator[Connection]:
        try:
            with self.engine.connect() as connection:
                yield connection
        except exc.DBAPIError as error:
            cause = redact(str(error.orig).strip().partition("\n")[0])
            if self.sqlite:
                fix = "check that it is a varcomp database in a writable folder with free space"
                raise DatabaseError(f"cannot use {self.shown}: {cause}; {fix}") from None
            if error.connection_invalidated or isinstance(error, exc.OperationalError):
                fix = "check that PostgreSQL is running and that --db or VARCOMP_DB is right"
                raise OutageError(f"cannot reach {self.shown}: {cause}; {fix}") from None
            raise DatabaseError(f"cannot use {self.shown}: {cause}") from None


def patiently(action: Callable[[], T]) -> T:
    """Ride out a restart of the database. Each action is safe to repeat."""
    deadline, pause = time.monotonic() + _PATIENCE_SECONDS, 0.1
    while True:
        try:
            return action()
        except OutageError:
            if time.monotonic() > deadline:
                raise
        time.sleep(pause)
        pause = min(2 * pause, 1)


def allow_stall(connection: Connection, seconds: float) -> None:
    if connection.dialect.name == "postgresql":
        milliseconds = min(int(1000 * seconds), 2**31 - 1)
        connection.exec_driver_sql(
            f"SET LOCAL idle_in_transaction_session_timeout = {milliseconds}"
        )


def now(connection: Connection) -> ColumnElement[Any]:
    """The database's clock, in seconds since 1970. Leases trust no other."""
    if connection.dialect.name == "sqlite":
        return literal_column("((julianday('now') - 2440587.5) * 86400)", Double)
    return literal_column("CAST(EXTRACT(EPOCH FROM clock_timestamp()) AS float8)", Double)


def _parse(url: str) -> URL:
    """An address that cannot be parsed is never shown: its password could not be found."""
    try:
        parsed = make_url(url if "://" in url or "@" in url or "=" in url else f"sqlite:///{url}")
    except (exc.ArgumentError, ValueError):
        raise InputError(f"the database URL is not valid; write it like {_EXAMPLES}") from None
    backend = parsed.get_backend_name()
    if backend == "sqlite":
        if parsed.host or parsed.username or parsed.port:
            raise InputError("a SQLite URL has three slashes, as in sqlite:///varcomp.db")
        return parsed.set(drivername="sqlite")
    if backend not in ("postgresql", "postgres"):
        raise InputError(f"the database must be SQLite or PostgreSQL, as in {_EXAMPLES}")
    if "@" in f"{parsed.host}{parsed.database}":
        raise InputError("the database URL is not valid; write @ in a password as %40")
    return parsed.set(drivername="postgresql+psycopg")


def _prepare_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.isolation_level = None  # transactions are begun by `read` and `write`
    connection.execute("PRAGMA foreign_keys = ON")
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:  # the first switch ignores the busy timeout
            if error.sqlite_errorname.startswith("SQLITE_READONLY"):
                return
            if not error.sqlite_errorname.startswith("SQLITE_BUSY") or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
