"""The rows of a text file or a workbook, and the ways in which a file might be laid out."""

import csv
import math
import warnings
import zipfile
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

from .. import limits
from ..errors import InputError, describe, suggestion
from .numbers import Parsed
from .text import encodings

Row: TypeAlias = tuple[int, list[str]]  # its line number and its fields

_DELIMITERS = (";", "\t", "|", ",", " ")
_END = "\uffff"  # a last line, which an unclosed quote swallows


@dataclass(frozen=True)
class Sheet:
    """One way to read a file: a worksheet, or a delimiter with an encoding."""

    rows: Callable[[], Generator[Row, None, None]]
    name: str | None = None
    delimiter: str | None = None
    guessed_encoding: str | None = None


@contextmanager
def sheets(path: Path, sheet: str | None, encoding: str | None) -> Iterator[list[Sheet]]:
    with path.open("rb") as file:
        magic = file.read(4)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError("it is an old or encrypted Excel workbook; save it as xlsx or CSV")
    if magic == b"PK\x03\x04":
        with _workbook(path) as book:
            names = [each.title for each in book.worksheets]
            if sheet is not None and sheet not in names:
                raise InputError(f"there is no sheet {sheet!r}; {suggestion(sheet, names)}")
            chosen = names if sheet is None else [sheet]
            yield [Sheet(partial(_worksheet_rows, book[name]), name) for name in chosen]
        return
    if sheet is not None:
        raise InputError(f"it is a text file, so it has no sheet {sheet!r}")
    names, guessed = encodings(path, encoding)
    yield [
        Sheet(partial(_text_rows, path, name, mark), None, mark, name if guessed else None)
        for name in names
        for mark in _DELIMITERS
    ]


def _text_rows(path: Path, encoding: str, delimiter: str) -> Generator[Row, None, None]:
    with path.open(encoding=encoding) as file:
        first = file.readline().removeprefix("\ufeff")
        lines = chain([first], file, [_END])
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        line = 1
        try:
            for row in reader:
                if row and row[-1].endswith(_END):
                    if row == [_END]:
                        return
                    raise InputError(f"line {line}: a quote is opened and never closed")
                yield line, row
                line = reader.line_num + 1
        except csv.Error:
            raise InputError(f"line {line}: a field is too long; is a quote left open?") from None


@contextmanager
def _damage() -> Iterator[None]:
    """openpyxl raises errors of many kinds on a damaged file, and warns of what it skips."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"it is not a readable xlsx workbook ({describe(error)})") from None


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    import openpyxl

    with path.open("rb") as file:
        with _damage():
            unpacked = sum(part.file_size for part in zipfile.ZipFile(file).infolist())
            limits.require(unpacked, limits.DATA_FILE_BYTES, "bytes when unpacked")
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        with closing(book):
            yield book


def _worksheet_rows(sheet: Any) -> Generator[Row, None, None]:
    sheet.reset_dimensions()  # some programs write wrong ones, which would cut rows off
    with _damage():
        for line, row in enumerate(sheet.iter_rows(values_only=True), start=1):
            yield line, [cell_text(value) for value in row]


def cell_text(value: object) -> str:
    """A cell as a spreadsheet shows it: the number 1.0 is the label 1."""
    if isinstance(value, float) and math.isfinite(value):
        return Parsed(int(value) if value.is_integer() and abs(value) < 1e15 else value)
    return "" if value is None else str(value)
