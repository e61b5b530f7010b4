"""Commands for whoever runs the service."""

import json
import os
import sys
from typing import Annotated

import typer

from ..settings import broker_url, database_url, lease_seconds
from . import options
from .options import Broker, Db, Plugins
from .output import say

app = typer.Typer()
_database = typer.Typer(help="Look after the database.", no_args_is_help=True)
app.add_typer(_database, name="db")


@app.command()
def worker(
    concurrency: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=1024, help="Default: all cores.")
    ] = None,
    plugin: Plugins = None,
    db: Db = None,
    broker: Broker = None,
) -> None:
    """Start a Celery worker for submitted studies."""
    from ..inputs.plugins import load_plugins
    from ..running.broker import require_broker
    from ..running.processes import ONE_THREAD, cores

    lease_seconds()
    require_broker(broker_url(broker))
    load_plugins(tuple(plugin or ()))
    database, count = options.database(db), concurrency or cores()
    database.engine.dispose()
    environment = {
        **{name: value for name, value in os.environ.items() if not name.startswith("CELERY_")},
        **ONE_THREAD,
        "VARCOMP_DB": database_url(db),
        "VARCOMP_BROKER": broker_url(broker),
        "VARCOMP_WORKER_PLUGINS": json.dumps(plugin or []),
    }
    say(
        f"Worker starting with {count} process(es) on {database.shown} and {broker_url(broker)}",
        wrap=False,
    )
    os.execve(
        sys.executable, [sys.executable, "-P", "-m", "varcomp.workers", str(count)], environment
    )


@_database.command()
def upgrade(db: Db = None, broker: Broker = None) -> None:
    """Bring the database's schema up to date."""
    from ..store import migrate
    from ..store.database import Database

    database = Database(database_url(db))
    changed = migrate.upgrade(database)
    say(f"{database.shown} {'is now' if changed else 'was already'} up to date.")
