"""Reading the keys of a TOML file, or of a dict that stands for one."""

import logging
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from .. import limits
from ..errors import InputError, located
from .keys import plain
from .text import encodings, reading

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Document:
    """A file's keys. `place` names it in messages, and files that it names are in `folder`."""

    place: str
    folder: Path
    keys: dict[str, Any]
    file_text: str | None

    def text(self) -> str:
        """The file as written, or else a dict's keys as one. They must have been validated."""
        return self.file_text or tomli_w.dumps(self.keys)


def read_document(source: str | os.PathLike[str] | Mapping[str, Any], what: str) -> Document:
    if isinstance(source, Mapping):
        place, folder, text = f"the {what}", Path(), None
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        with reading(path, limits.STUDY_FILE_BYTES):
            text = _text(path)
            source = _parse(text)
        place, folder = str(path), path.parent
    else:
        raise InputError(f"a {what} is a file's path or a dict, not {source!r:.60}")
    with located(place):
        return Document(place, folder, plain(source), text)


def _text(path: Path) -> str:
    names, guessed = encodings(path)
    if guessed:
        log.warning("%s was read as %s; if names look wrong, save it as UTF-8", path, names[0])
    return path.read_text(encoding=names[0])


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("its lists or tables are nested too deeply") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        hints = {
            r"[“”‘’]": 'use straight quotes (")',
            r"\xa0": "replace the non-breaking space with an ordinary one",
            r"\\": "write a Windows path with / or in 'single quotes'",
            r"^[^\"'=]*:.*=": 'put a key with a colon in "quotes"',
            r"=\s*-?\d+,\d+\s*(#|$)": "write numbers with a decimal point and no separators",
            r"=\s*(True|False|TRUE|FALSE)": "write true and false in lower case",
            r"=\s*[^\W\d]": 'put text in "quotes"',
        }
        hint = next((f"; {v}" for pattern, v in hints.items() if re.search(pattern, line)), "")
        shown = f": {line[:80]!r}" if line else ""
        raise InputError(f"it is not valid TOML. {error}{shown}{hint}") from None
