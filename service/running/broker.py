"""Telling workers, through Redis, that a study may have a batch waiting.

A message is only a hint: [study id, serial]. Each study has one live message. The worker that
takes it sends the next before it computes, so the queue stays short and studies take turns.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

from ..errors import InputError, VarcompError, describe
from ..settings import redact

if TYPE_CHECKING:
    from celery import Celery

TASK = "varcomp.step"
QUEUE = "varcomp"
_TIMEOUT_SECONDS = 2


class BrokerError(VarcompError):
    """Redis is down or frozen. Nothing is lost: workers find the work in the database."""


def require_broker(url: str) -> None:
    try:
        parts = urlsplit(url)
        valid = parts.port != 0 and "@" not in parts.path + parts.query + parts.fragment
    except ValueError:
        valid = False
    if not valid or parts.scheme not in ("redis", "rediss", "redis+socket"):
        raise InputError(
            "the broker URL is not valid; write it like redis://:password@host:6379/0, with any "
            "of @ / # ? in the password percent-encoded"
        )


def celery_app(url: str) -> "Celery":
    from celery import Celery

    require_broker(url)
    app = Celery("varcomp", set_as_current=False)
    app.conf.update(
        broker_read_url=url,  # unlike broker_url, these do not yield to CELERY_BROKER_URL
        broker_write_url=url,
        broker_transport_options={
            "socket_timeout": _TIMEOUT_SECONDS,
            "socket_connect_timeout": _TIMEOUT_SECONDS,
            "socket_keepalive": True,
            # Leases do the work of acknowledgements. And one that fails while Redis is down
            # keeps its prefetch slot for ever, after which the worker takes nothing more.
            "ack_emulation": False,
        },
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_channel_error_retry=True,
        task_serializer="json",
        accept_content=["json"],
        task_default_queue=QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
        task_acks_late=True,
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_cancel_long_running_tasks_on_connection_loss=False,
    )
    return app


class Publisher:
    """Keeps a connection of its own, and gives up at once if that fails."""

    def __init__(self, url: str) -> None:
        self._app, self._shown = celery_app(url), redact(url)
        self._connection: Any = None

    def publish(
        self, messages: Iterable[tuple[int, int]], unless_waiting: int | None = None
    ) -> None:
        """Send (study id, serial) pairs, but none if that many messages are waiting already."""
        try:
            if self._connection is None:
                self._connection = self._app.connection_for_write(
                    transport_options={"max_retries": 0}
                )
            channel = self._connection.default_channel
            if unless_waiting is not None and channel.client.llen(QUEUE) >= unless_waiting:
                return
            for message in messages:
                self._app.send_task(TASK, message, connection=self._connection, retry=False)
        except Exception as error:  # kombu, redis and the socket layer each have their own
            self.close()
            raise BrokerError(f"cannot reach {self._shown} ({redact(describe(error))})") from None

    def close(self) -> None:
        if self._connection is not None:
            self._connection.collect(socket_timeout=_TIMEOUT_SECONDS)
        self._connection = None
