"""Numbers as people write them: with a decimal point or a decimal comma, or missing."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..errors import InputError
from ..stats.arrays import Array

log = logging.getLogger(__name__)

MISSING = frozenset({"", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "<NA>"})

_NUMBER = re.compile(r"[+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,' \u00a0\u202f])[0-9]{3}(?:\1[0-9]{3})*")
_FOREIGN = re.compile(r"[^0-9eE+\-.,\n]")
_NAMES = {".": "point", ",": "comma"}


class Parsed(str):
    """The text of a value that was stored as a number, so that its point is a decimal one."""


def looks_numeric(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text.strip()) or _GROUPED.fullmatch(text.strip()))


class NumberReader:
    """Reads a column in pieces, then judges whether its marks were really decimal ones.

    1,234 may be a thousand or about one. Only other values of the column, the file's delimiter
    or the user can tell.
    """

    def __init__(self, name: str, delimiter: str | None, decimal: str | None) -> None:
        self._name, self._delimiter, self._decimal = name, delimiter, decimal
        self._first: dict[str, tuple[int, str]] = {}
        self._certain: set[str] = set()
        self._whole = False

    def read(self, fields: Sequence[str], lines: Sequence[int]) -> Array:
        joined = "\n".join(fields)
        marks = {mark for mark in ".," if mark in joined}
        if marks <= self._certain and not _FOREIGN.search(joined):
            with suppress(ValueError):
                plain = joined.replace(",", ".").split("\n") if "," in marks else fields
                values = np.array(plain, dtype=float)
                if len(values) == len(fields) and np.isfinite(values).all():
                    self._whole |= not marks
                    return values
        return np.array([self._one(*each) for each in zip(fields, lines, strict=True)])

    def _one(self, field: str, line: int) -> float:
        if isinstance(field, Parsed):
            return float(field)
        text = field.strip().replace("−", "-")
        if text in MISSING:
            return np.nan
        if self._decimal:
            whole, mark, fraction = text.partition(self._decimal)
            if grouped := _GROUPED.fullmatch(whole):
                text = whole.replace(grouped[1], "") + mark + fraction
        mark = "," if "," in text else "." if "." in text else ""
        if not _NUMBER.fullmatch(text) or (mark and self._decimal not in (None, mark)):
            hint = ""
            if self._decimal:
                hint = f" with a decimal {_NAMES[self._decimal]}"
            elif _GROUPED.match(text):
                hint = "; if it has thousands separators, set `decimal` to '.' or ','"
            raise self._error(line, field, f"is not a number{hint}")
        if mark:
            self._first.setdefault(mark, (line, field))
            if self._decimal or (mark not in self._certain and not _GROUPED.fullmatch(text)):
                self._certain.add(mark)
        self._whole |= not mark
        value = float(text.replace(",", "."))
        if abs(value) == np.inf:
            raise self._error(line, field, "is too large")
        return value

    def finish(self) -> None:
        advice = "set `decimal` to '.' or ','"
        if len(self._first) == 2:
            (_, other), (line, field) = sorted(self._first.values())
            problem = f"and {other.strip()!r} use different marks; if one is for thousands, "
            raise self._error(line, field, problem + advice)
        for mark in self._first.keys() - self._certain:
            line, field = self._first[mark]
            if (mark == ",") == (self._delimiter == ";"):
                continue
            if mark == "," or self._whole:
                problem = f"is ambiguous: its {_NAMES[mark]} may mark decimals or thousands; "
                raise self._error(line, field, problem + advice)
            log.warning("column %r: the point in %r was read as a decimal point", self._name, field)

    def _error(self, line: int, field: str, problem: str) -> InputError:
        return InputError(f"line {line}, column {self._name!r}: {field.strip()[:40]!r} {problem}")
