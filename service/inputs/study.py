"""Reading a study of either kind, from a file or a dict."""

import logging
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import limits
from ..errors import InputError, located, suggestion
from .keys import plain
from .rage_study import RageStudy, read_rage_study
from .text import encodings, reading
from .toml_text import to_toml
from .variance_study import VarianceStudy, read_variance_study

log = logging.getLogger(__name__)

_READERS = {"variance": read_variance_study, "rage": read_rage_study}


@dataclass(frozen=True)
class StudyFile:
    """`place` names it in messages. `text` is kept with the results, to reproduce them."""

    place: str
    text: str
    kind: str
    study: VarianceStudy | RageStudy


def read_study(source: str | os.PathLike[str] | Mapping[str, Any]) -> StudyFile:
    if isinstance(source, Mapping):
        place, folder, text = "the study", Path(), None
    elif isinstance(source, str | os.PathLike):
        path = Path(source)
        with reading(path, limits.STUDY_FILE_BYTES):
            text = _text(path)
            source = _parse(text)
        place, folder = str(path), path.parent
    else:
        raise InputError(f"a study is a file's path or a dict, not {source!r:.60}")
    with located(place):
        document = plain(source)
        kind = document.get("kind", "variance")
        if not isinstance(kind, str) or kind not in _READERS:
            raise InputError(f"kind: unknown kind {kind!r:.60}; {suggestion(str(kind), _READERS)}")
        if "kind" not in document and document.keys() & {"source", "subsample_sizes"}:
            raise InputError('a RAGE study needs kind = "rage"')
        study = _READERS[kind](document, folder)
    assert isinstance(study, VarianceStudy | RageStudy)
    return StudyFile(place, text or to_toml(document), kind, study)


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
