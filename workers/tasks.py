"""The Celery app and its one task. The environment gives the two URLs and any plugins."""

import json
import logging
import os
import socket
from contextlib import suppress
from functools import cache

from celery import signals
from threadpoolctl import threadpool_limits

from varcomp.errors import VarcompError
from varcomp.inputs.plugins import load_plugins
from varcomp.running.broker import TASK, BrokerError, Publisher, celery_app
from varcomp.running.step import step
from varcomp.settings import broker_url, database_url
from varcomp.store.database import Database
from varcomp.store.migrate import require_current

from .logs import set_up_logging
from .sweeper import Sweeper

log = logging.getLogger(__name__)

app = celery_app(broker_url())
PLUGINS: tuple[str, ...] = tuple(json.loads(os.environ.get("VARCOMP_WORKER_PLUGINS", "[]")))
signals.setup_logging.connect(set_up_logging)


@cache
def _resources(process: int) -> tuple[Database, Publisher]:
    """A forked process must not share its parent's connections, nor start a thread per core."""
    load_plugins(PLUGINS)
    threadpool_limits(1)
    database = Database(database_url())
    require_current(database)
    return database, Publisher(broker_url())


@app.task(name=TASK)
def take_step(study_id: int, serial: int) -> None:
    def announce() -> None:
        with suppress(BrokerError):  # a sweeper sends it when Redis is back
            publisher.publish([(study_id, serial + 1)])

    try:
        database, publisher = _resources(os.getpid())
        owner = f"worker {socket.gethostname()} {os.getpid()}"
        step(database, study_id, owner, lambda job: job.compute(PLUGINS), serial, announce)
    except VarcompError as error:
        log.warning("%s", error)


@signals.worker_ready.connect
def _start_sweeper(**_: object) -> None:
    Sweeper(Database(database_url()), Publisher(broker_url())).start()
