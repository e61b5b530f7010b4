"""Finding the header row of a table, and the wanted columns in it."""

import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from ..errors import InputError, suggestion
from .numbers import looks_numeric
from .sheets import Row, Sheet

_SEARCHED = 100  # rows


@dataclass(frozen=True)
class Header:
    """`names` has a blank in front if the rows start with R's row names."""

    sheet: Sheet
    line: int
    names: list[str]
    columns: list[int]


class _Likeness(NamedTuple):
    """How much a row looks like the header that was asked for; the first field counts most."""

    names_seen: int = 0
    rows_agreeing: int = 0
    width: int = 0


def _plausibility(header: Header) -> tuple[bool, int]:
    """Splitting at spaces is a last resort, and otherwise more columns are likelier."""
    return len(header.names) > 1 and header.sheet.delimiter != " ", len(header.names)


def normal(name: str) -> str:
    """What is left of a column's name when letter case and stray spaces do not count."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\ufeff", "").casefold().split())


def match_columns(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    columns = []
    for name in wanted:
        found = [i for i, each in enumerate(names) if each.strip() == name]
        found = found or [i for i, each in enumerate(names) if normal(each) == normal(name)]
        if not found:
            known = [each.strip()[:40] for each in names if each.strip()]
            raise InputError(f"there is no column {name!r}; {suggestion(name, known)}")
        if len(found) > 1:
            raise InputError(f"columns {found[0] + 1} and {found[1] + 1} are both called {name!r}")
        if found[0] in columns:
            raise InputError(f"column {name!r} is asked for twice")
        columns.append(found[0])
    return columns


def find_header(sheets: Sequence[Sheet], wanted: Sequence[str] | None) -> Header:
    """The first row that names every wanted column; with None, the two of a frequency table."""
    found: list[Header] = []
    likeness, nearest = _Likeness(), []
    for sheet in sheets:
        rows = list(_first_rows(sheet))
        for position, (line, row) in enumerate(rows):
            below = [fields for _, fields in rows[position + 1 :]]
            names = wanted or _frequency_names(row, below)
            seen = len({normal(name) for name in names} & {normal(field) for field in row})
            agreeing = sum(len(fields) == len(row) for fields in below[:10]) * (len(row) > 1)
            if not names or seen < len({normal(name) for name in names}):
                if _Likeness(seen, agreeing, _width(row)) > likeness:
                    likeness, nearest = _Likeness(seen, agreeing, _width(row)), row
                continue
            if _has_row_names(sheet, row, below):
                row = ["", *row]
            found.append(Header(sheet, line, row, match_columns(row, names)))
            if _width(row) > 1 or not below or _width(below[0]) == 1:
                break  # or else it may be a title that happens to be the column's name
    if len(titles := list(dict.fromkeys(header.sheet.name for header in found))) > 1:
        raise InputError(
            f"sheets {titles[0]!r} and {titles[1]!r} both have these columns; choose with `sheet`"
        )
    if found:
        return max(found, key=_plausibility)
    if not nearest:
        raise InputError("the file has no rows")
    match_columns(nearest, wanted or [])
    raise InputError(
        "a frequency table needs a header over just two columns of numbers: sizes and counts"
    )


def _first_rows(sheet: Sheet) -> Iterator[Row]:
    try:
        with closing(sheet.rows()) as rows:
            yield from islice((row for row in rows if _width(row[1])), _SEARCHED)
    except (InputError, UnicodeError):
        if sheet.name is not None or (sheet.delimiter == "," and not sheet.guessed_encoding):
            raise


def _width(row: list[str]) -> int:
    return sum(bool(field.strip()) for field in row)


def _has_row_names(sheet: Sheet, header: list[str], below: list[list[str]]) -> bool:
    """R writes a field in front of every row that the header does not name."""
    if sheet.delimiter is None or not below or any(len(row) != len(header) + 1 for row in below):
        return False
    first = [row[0] for row in below]
    if len(set(first)) < len(first) or not any(row[-1].strip() for row in below):
        return False
    # Under a lone name, "3,25" is a number with a decimal comma unless the rows count from 1.
    return len(header) > 1 or first == [str(i + 1) for i in range(len(first))]


def _frequency_names(row: list[str], below: list[list[str]]) -> list[str]:
    """The names over the two columns of numbers, if this row is such a header."""
    if not below or any(map(looks_numeric, row)) or not any(map(looks_numeric, below[0])):
        return []
    named = [i for i, field in enumerate(row) if field.strip()]
    if len(named) > 2:
        lined_up = [fields for fields in below if len(fields) >= len(row)]
        named = [i for i in named if any(looks_numeric(fields[i]) for fields in lined_up)]
    return [row[i].strip() for i in named] if len(named) == 2 else []
