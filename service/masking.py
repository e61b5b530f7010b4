"""Keeping passwords out of messages, logs and stored errors.

`urls.py` parses each URL and says here what must be hidden. Two patterns catch, as well as patterns
can, any URL that this process was never given.
"""

import re
import shlex
from pathlib import PurePath

MASK = "***"

_CREDENTIALS = re.compile(r"(://[^:/@\s]*:|\brediss?://(?=[^:/@\s]+@))\S*@")
_PASSWORD_OPTION = re.compile(r"(password=)[^&\s]*", re.IGNORECASE)
_hidden: dict[str, str] = {}


def hide(secret: str, instead: str = MASK) -> None:
    """From now on `redact` replaces `secret`, also as Python, a shell or a path would quote it."""
    for text in (secret, str(PurePath(secret))):
        typed = re.sub(r"[\0-\x1f\x7f-\x9f]", lambda c: f"\\x{ord(c[0]):02x}", text)  # by Typer
        forms = (text, typed, repr(text)[1:-1], ascii(text)[1:-1], " ".join(text.split()))
        _hidden.update(dict.fromkeys(filter(None, (shlex.quote(text), *forms)), instead))


def hide_password(password: str) -> None:
    """A short one, or a plain word, is hidden only in its URL: gaps in a message would spell it."""
    if len(password) >= 6 and not re.fullmatch("[a-z]*", password):
        hide(password)


def redact(text: str) -> str:
    for secret in sorted(_hidden, key=len, reverse=True):
        text = text.replace(secret, _hidden[secret])
    return _PASSWORD_OPTION.sub(rf"\1{MASK}", _CREDENTIALS.sub(rf"\1{MASK}@", text))
