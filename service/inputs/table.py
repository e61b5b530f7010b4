"""The one reader of tables: patterns, data, frequency tables and RAGE columns."""

import logging
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any, Literal

import numpy as np

from .. import limits
from ..errors import InputError, located
from ..stats.arrays import Array
from .header import Header, find_header, match_columns, normal
from .keys import Keys
from .numbers import MISSING, NumberReader
from .sheets import cell_text, sheets
from .text import reading

log = logging.getLogger(__name__)

_CHUNK = 20_000
_FILL_DOWN = "; if a label or a merged cell serves the rows beneath it, repeat it in each"
_FOOTER_ROWS = 10
_FOOTER = re.compile(
    r"((grand|overall) )?(total[es]?|totaal|sum|summe|gesamt|somm[ae]|summ?a|mean|average|avg"
    r"|mittelwert|moyenne|promedio|gemiddelde|st(d|andard)?[. ]*dev(iation)?)[.:]?"
)


class FileOptions(Keys):
    """What a user can say about a file that is ambiguous without it."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None


@dataclass(frozen=True, eq=False)
class Table:
    """The complete rows. `codes[row, k]` indexes `labels[k]`."""

    names: Sequence[str]
    codes: Array
    labels: list[list[str]]
    numbers: Array
    lines: Array
    dropped: int

    def whole_numbers(self, column: int, what: str) -> Array:
        values = self.numbers[:, column]
        if len(bad := np.flatnonzero((values < 0) | (values != np.floor(values)))):
            raise InputError(
                f"line {self.lines[bad[0]]}: {what} must be a whole number of at least 0, "
                f"not {values[bad[0]]:g}"
            )
        limits.require(values.max(), limits.OBSERVATIONS, f"as {what}")
        return values.astype(np.int64)


def read_table(
    path: Path, labels: Sequence[str], numbers: Sequence[str] | None, options: FileOptions
) -> Table:
    """Read columns of labels and of numbers by name; `numbers=None` reads a frequency table."""
    with (
        reading(path, limits.DATA_FILE_BYTES),
        sheets(path, options.sheet, options.encoding) as found,
    ):
        header = find_header(found, None if numbers is None else [*labels, *numbers])
        if encoding := header.sheet.guessed_encoding:
            log.warning(
                "%s is not UTF-8 and was read as %s; `encoding` changes that", path, encoding
            )
        names = [header.names[column].strip() for column in header.columns]
        coders = [_Coder(name) for name in names[: len(labels)]]
        readers = [
            NumberReader(name, header.sheet.delimiter, options.decimal)
            for name in names[len(labels) :]
        ]
        columns: list[_Coder | NumberReader] = [*coders, *readers]
        pieces, lines = [], []
        for numbered, rows in _chunks(header):
            lines.append(np.array(numbered))
            limits.require(sum(map(len, lines)), limits.DATA_ROWS, "rows")
            pieces.append(
                [
                    reader.read(list(map(itemgetter(column), rows)), numbered)
                    for reader, column in zip(columns, header.columns, strict=True)
                ]
            )
        if not pieces:
            raise InputError(f"there are no rows under the header in line {header.line}")
        for reader in readers:
            reader.finish()
        whole = [np.concatenate(each) for each in zip(*pieces, strict=True)]
        return _complete(str(path), names, coders, whole, np.concatenate(lines))


def frame_table(frame: Any, labels: Sequence[str], numbers: Sequence[str]) -> Table:
    """The same from a DataFrame, whose rows are numbered from 1 in messages."""
    import pandas as pd

    with located("the data"):
        wanted = [*labels, *numbers]
        series = [frame.iloc[:, i] for i in match_columns([str(c) for c in frame.columns], wanted)]
        if not len(frame):
            raise InputError("there are no rows")
        lines = np.arange(1, len(frame) + 1)
        coders, columns = [_Coder(name) for name in labels], []
        for coder, each in zip(coders, series, strict=False):
            codes, levels = pd.factorize(each)
            columns.append(np.append(coder.distinct(list(levels)), -1)[codes])
        for name, each in zip(numbers, series[len(labels) :], strict=True):
            if each.dtype.kind in "fiub":
                columns.append(each.to_numpy(dtype=float, na_value=np.nan))
                if len(bad := np.flatnonzero(np.isinf(columns[-1]))):
                    raise InputError(f"line {bad[0] + 1}, column {name!r}: the value is infinite")
                continue
            reader = NumberReader(name, None, None)
            texts = ["" if pd.isna(value) is True else cell_text(value) for value in each.tolist()]
            columns.append(reader.read(texts, lines.tolist()))
            reader.finish()
        return _complete("the data", wanted, coders, columns, lines)


class _Coder:
    """Numbers the labels of a column in order of appearance; −1 is missing."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.labels: dict[str, int] = {}
        self._codes: dict[str, int] = {}

    def read(self, fields: Sequence[str], lines: Sequence[int]) -> Array:
        for field in dict.fromkeys(fields).keys() - self._codes.keys():
            label = unicodedata.normalize("NFC", field.strip())
            if len(label) > limits.NAME_LENGTH or "\0" in label:
                raise InputError(
                    f"line {lines[fields.index(field)]}, column {self.name!r}: a label must be "
                    f"text of at most {limits.NAME_LENGTH} characters"
                )
            code = -1 if label in MISSING else self.labels.setdefault(label, len(self.labels))
            self._codes[field] = code
        limits.require(len(self.labels), limits.PATTERN_CELLS, f"levels of {self.name!r}")
        return np.fromiter(map(self._codes.__getitem__, fields), np.int32, len(fields))

    def twins(self) -> tuple[str, str] | None:
        """Two labels that differ only in letter case or spacing, which may be a slip."""
        seen: dict[str, str] = {}
        for label in sorted(self.labels):
            if (first := seen.setdefault(normal(label), label)) != label:
                return first, label
        return None

    def distinct(self, values: Sequence[object]) -> Array:
        """For values that are already parsed, where only pandas decides what is missing."""
        texts = (cell_text(value).strip() for value in values)
        codes = [self.labels.setdefault(text, len(self.labels)) if text else -1 for text in texts]
        return np.array(codes, dtype=np.int64)


def _chunks(header: Header) -> Iterator[tuple[list[int], list[list[str]]]]:
    """The rows under the header, each checked to line up with it."""
    width, first = len(header.names), header.columns[0]
    named = max(i for i, name in enumerate(header.names) if name.strip()) + 1
    ragged = header.sheet.delimiter is None  # a workbook's rows end with their last value
    lines: list[int] = []
    rows: list[list[str]] = []
    with closing(header.sheet.rows()) as source:
        for line, row in source:
            if line <= header.line or not (row and (row[0].strip() or "".join(row).strip())):
                continue
            if len(row) != width:
                if not ragged and (len(row) < named or "".join(row[width:]).strip()):
                    raise InputError(
                        f"line {line} has {len(row)} fields, but the header in line {header.line} "
                        f"has {width}: {(header.sheet.delimiter or '').join(row)[:60]!r}"
                    )
                row = (row + [""] * width)[:width]
            if row[first] == header.names[first] and row == header.names:
                raise InputError(f"line {line} repeats the header; remove it")
            if len(rows) == _CHUNK:
                yield lines, rows
                lines, rows = [], []
            lines.append(line)
            rows.append(row)
    if rows:
        _refuse_summaries(lines, rows)
        yield lines, rows


def _refuse_summaries(lines: list[int], rows: list[list[str]]) -> None:
    for line, row in zip(lines[-_FOOTER_ROWS:], rows[-_FOOTER_ROWS:], strict=True):
        lead, word = next(((i, field) for i, field in enumerate(row) if field.strip()), (0, ""))
        others = [each[lead] for each in rows if each is not row]
        if _FOOTER.fullmatch(normal(word)) and word not in others:
            raise InputError(f"line {line}: {word!r} looks like a summary row; remove it")


def _complete(
    source: str, names: Sequence[str], coders: list[_Coder], columns: list[Array], lines: Array
) -> Table:
    """Drop the rows in which anything is missing, and say how many."""
    count = len(coders)
    gaps = [each < 0 for each in columns[:count]] + [np.isnan(each) for each in columns[count:]]
    keep = ~np.logical_or.reduce(gaps)
    worst = max(range(len(gaps)), key=lambda k: int(gaps[k].sum()))
    if not keep.any():
        raise InputError(f"every row has a missing value, most of them in {names[worst]!r}")
    if dropped := int((~keep).sum()):
        log.warning(
            "%s: dropped %s of %s rows for missing values, most in %r (the first in line %s)%s",
            *(source, f"{dropped:,}", f"{len(keep):,}", names[worst], lines[~keep][0]),
            _FILL_DOWN if worst < count and 3 * dropped > len(keep) else "",
        )
    for coder in coders:
        if twins := coder.twins():
            log.warning("%s: %r and %r are different levels of %r", source, *twins, coder.name)
    codes, numbers = (
        np.array([each[keep] for each in part], dtype=kind).reshape(len(part), int(keep.sum())).T
        for part, kind in ((columns[:count], np.int64), (columns[count:], float))
    )
    return Table(
        names, codes, [list(coder.labels) for coder in coders], numbers, lines[keep], dropped
    )
