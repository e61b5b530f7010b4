"""A worker's log: one line an event, and no password."""

import logging

from varcomp.errors import describe
from varcomp.masking import redact
from varcomp.safe_text import printable


class _OneLine(logging.Formatter):
    """An outage is routine here, so it gets its cause and not Celery's tracebacks."""

    def format(self, record: logging.LogRecord) -> str:
        text = " ".join(redact(record.getMessage()).split())
        if record.exc_info and (error := record.exc_info[1]):
            text += f" ({describe(getattr(error, 'exc', error))})"  # the pool wraps its errors
        return printable(f"{self.formatTime(record)} {record.levelname} {text}")


def set_up_logging(**_: object) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_OneLine())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("varcomp").setLevel(logging.INFO)
    # Celery turns these on again after this, whatever the filters of `warnings` say.
    handler.addFilter(lambda record: "CPendingDeprecationWarning" not in record.getMessage())
