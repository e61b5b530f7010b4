"""Deciding which rows are summaries. Columns are judged as the rows of the transposed table.

Suspects are tried against every block that they might summarise. Those that are found are taken
out, and the search is repeated, since a mean of means shows only then.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cache, cached_property, partial

import numpy as np

from ...stats.arrays import Array
from ..grid import BLANK, Labels
from .evidence import STATISTICS, TELLING, Evidence, weigh
from .suspects import MOST_STACKED, Suspects, by_label, by_place
from .words import is_plainly_a_summary

# The chance of a coincidence under which rows are left out, or else kept with a note. The second
# allows for the hundreds of blocks and statistics that are tried on a clean sheet.
_SURE, _SUSPECT = 1e-9, 1e-6
_SURE_IN_PLACE, _SUSPECT_IN_PLACE = 1e-5, 0.05  # where a summary would stand
_SURE_AS_A_COMPANION = 1e-3  # next to a summary that has been found
_SURE_WITH_A_WORD = 0.2
_END_ROWS = 10
_SAMPLED_ROWS, _SAMPLED_COLUMNS = 60, 200
_MOST_PASSES = 12


class Ground(IntEnum):
    """What a finding rests on, the best first."""

    WORD = 0
    LABEL = 1  # an odd one, under its block
    PLACE = 2
    ELSEWHERE = 3  # an odd label, above its block or far from it


@dataclass(frozen=True, eq=False)
class Finding:
    """Rows that are, or if not `certain` may be, a statistic; None if only their label says so."""

    rows: Array
    label: str
    statistic: str | None
    certain: bool
    ground: Ground = Ground.WORD


def find_summaries(
    values: Array,
    factors: Sequence[Labels],
    others: Sequence[Labels],
    counts: bool = False,
    blocks: Sequence[Array] = (),
) -> list[Finding]:
    """`blocks` are further codes whose runs may be blocks, as the labels' runs may.

    If the values are `counts`, which often add up by design, only a word makes a summary.
    """
    values = values[:, :: values.shape[1] // _SAMPLED_COLUMNS + 1]
    left_out = np.zeros(len(values), dtype=bool)
    certain: list[Finding] = []
    for _ in range(_MOST_PASSES):
        live = np.flatnonzero(~left_out)
        columns = [column.take(live) for column in (*factors, *others)]
        beside = np.convolve(left_out, [1, 0, 1])[1:-1][live] > 0
        runs = [codes[live] for codes in blocks]
        sheet = _Sheet(values[live], columns, len(factors), runs, beside, counts)
        found = [replace(each, rows=live[each.rows]) for each in sheet.findings()]
        surest = _surest(found)
        if not surest:
            return certain + _distinct(found)
        for each in surest:
            rows = each.rows[~left_out[each.rows]]
            if 0 < len(rows) < np.count_nonzero(~left_out):
                left_out[rows] = True
                certain.append(replace(each, rows=rows))
    return certain


def _surest(findings: Sequence[Finding]) -> list[Finding]:
    """Summaries can make an observation look like one: of x, y and their sum, y is the range of
    the other two. So only the best grounded findings of a pass are believed.
    """
    certain = [each for each in findings if each.certain]
    best = min((each.ground for each in certain), default=None)
    chosen = [each for each in certain if each.ground == best]
    return chosen[:1] if best == Ground.ELSEWHERE else chosen


def _distinct(findings: Sequence[Finding]) -> list[Finding]:
    """Rows may be suspected both for their label and for their place."""
    kept: list[Finding] = []
    for each in findings:
        if not any(np.isin(each.rows, earlier.rows).all() for earlier in kept):
            kept.append(each)
    return kept


def _apart(rows: Array) -> bool:
    return not (np.diff(rows) == 1).any()


def _run_starts(columns: Sequence[Array], size: int) -> Array:
    """For each row, the first row of its run of equal codes."""
    changes = np.zeros(size, dtype=bool)
    for codes in columns:
        changes[1:] |= codes[1:] != codes[:-1]
    return np.maximum.accumulate(np.where(changes, np.arange(size), 0))


class _Sheet:
    """The rows that are left. Those that are `beside` a summary were next to one taken out."""

    def __init__(
        self,
        values: Array,
        columns: Sequence[Labels],
        factors: int,
        blocks: Sequence[Array],
        beside: Array,
        counts: bool,
    ) -> None:
        self._values, self._columns, self._factors = values, columns, factors
        self._beside, self._counts, self._size = beside, counts, len(values)
        self._filled = [column.filled_down().codes for column in columns] + [*blocks]
        self._cells = _run_starts(self._filled[:factors], self._size)

    @cached_property
    def _runs(self) -> list[Array]:
        """Each way to cut the sheet into blocks: by its cells, and by each column that has runs."""
        each = [self._cells, *(_run_starts([codes], self._size) for codes in self._filled)]
        return [runs for runs in each if (runs < np.arange(self._size)).mean() > 0.3]

    def findings(self) -> Iterator[Finding]:
        labelled = (each for i, own in enumerate(self._columns) for each in by_label(own, i))
        for suspects in (*labelled, *by_place(self._cells)):
            if len(suspects.rows) < self._size and (finding := self._judge(suspects)):
                yield finding

    def _judge(self, suspects: Suspects) -> Finding | None:
        rows = suspects.rows
        companion = bool(self._beside[rows].all()) and suspects.kind in ("label", "place")
        at_an_end = suspects.kind == "label" and self._ends_the_sheet(rows)
        best = self._best(suspects, companion)
        if best is None:
            return self._by_word_alone(suspects, companion, at_an_end)
        evidence, ground = best
        chance, label = evidence.chance, suspects.label
        # Such as "Mean" among trials 1, 2 and 3, again and again.
        intruder = suspects.among_series and _apart(rows) and len(rows) * self._values.shape[1] > 1
        if suspects.word:
            sure = chance < _SURE_WITH_A_WORD or companion or at_an_end or intruder
            return Finding(rows, label, evidence.statistic, sure)
        sure = chance < (_SURE_IN_PLACE if at_an_end or intruder else _SURE)
        sure |= companion and (intruder or at_an_end or chance < _SURE_AS_A_COMPANION)
        if suspects.kind != "label":
            rows = np.array(evidence.rows, dtype=np.int64)
        if ground == Ground.PLACE:  # nothing but their values marks these
            sure &= len(rows) > 2 and not self._numbered(rows)
        in_place = at_an_end or suspects.kind == "extra"
        if len(rows) and (
            sure or intruder or chance < (_SUSPECT_IN_PLACE if in_place else _SUSPECT)
        ):
            return Finding(rows, label, evidence.statistic, sure and not self._counts, ground)
        return None

    def _by_word_alone(
        self, suspects: Suspects, companion: bool, at_an_end: bool
    ) -> Finding | None:
        """No statistic fits. A word is then believed only if the row's place bears it out."""
        rows, label, apart = suspects.rows, suspects.label, _apart(suspects.rows)
        if not suspects.word:
            odd = companion and label and apart and (suspects.among_series or at_an_end)
            return Finding(rows, label, None, False) if odd else None
        leading = suspects.column == 0 or (suspects.column or 0) < self._factors
        footer = at_an_end and len(rows) == 1 and leading and is_plainly_a_summary(label)
        empty = self._values.shape[1] > 0 and bool(np.isnan(self._values[rows]).all())
        if footer or empty or (companion and apart):
            return Finding(rows, label, None, True)
        suspicious = apart and (suspects.among_series or is_plainly_a_summary(label))
        return Finding(rows, label, None, False) if suspicious else None

    def _ends_the_sheet(self, rows: Array) -> bool:
        """Whether they are a lone row among the last, with only such rows after it."""
        if len(rows) > 1 or rows[0] < max(self._size - _END_ROWS, 2):
            return False
        return bool((self._cells[rows[0] :] == np.arange(rows[0], self._size)).all())

    def _numbered(self, rows: Array) -> bool:
        """Whether another column counts these rows in with the ones above, as trials 1 to 4."""
        return any(
            len(np.unique(own.codes[rows])) <= 3
            and (own.codes[rows] >= 0).all()
            and (own.codes[rows] != own.codes[rows - 1]).all()
            for own in self._columns[self._factors :]
        )

    def _best(self, suspects: Suspects, companion: bool) -> tuple[Evidence, Ground] | None:
        if not self._values.shape[1]:
            return None
        statistics: Collection[str] = STATISTICS if companion and suspects.label else TELLING
        if suspects.word:
            statistics = [name for name in STATISTICS if name.endswith(suspects.word)]
        usable = np.ones(self._size, dtype=bool)
        usable[suspects.rows] = False
        rows = suspects.rows
        if suspects.kind == "label":  # its label answers for the rest
            rows = rows[:: len(rows) // _SAMPLED_ROWS + 1]

        @cache
        def observed() -> Array:
            values = self._values[usable][:5000]
            return np.unique(values[~np.isnan(values)])

        best, least = None, np.inf
        tried: set[tuple[bytes, ...]] = set()
        for block_of, ground in self._blocks(suspects, usable):
            first = tuple(block_of(row).tobytes() for row in rows[[0, len(rows) // 2, -1]])
            if first not in tried:
                tried.add(first)
                found = weigh(self._values, rows.tolist(), block_of, statistics, observed)
                if found and found.chance < least:
                    best, least = (found, ground), found.chance
                if least < _SURE:
                    break
        return best

    def _blocks(
        self, suspects: Suspects, usable: Array
    ) -> Iterator[tuple[Callable[[int], Array], Ground]]:
        """Each way in which a suspect's block may be chosen."""

        def above(runs: Array, gap: int, row: int) -> Array:
            """The run that ends `gap` rows higher up; other summaries may stand between."""
            end = row - gap
            block = np.arange(runs[end - 1], end) if end > 0 else np.arange(0)
            return block[usable[block]]

        def below(runs: Array, row: int) -> Array:
            start = runs[min(row + 1, self._size - 1)]
            block = np.arange(row + 1, np.searchsorted(runs, start, side="right"))
            return block[usable[block]]

        def namesakes(row: int) -> Array:
            """The rows with its other labels, wherever they are."""
            same = usable.copy()
            for k, own in enumerate(self._columns[: self._factors]):
                if k != suspects.column and own.codes[row] != BLANK:
                    same &= self._filled[k] == own.codes[row]
            return np.flatnonzero(same)

        if suspects.kind in ("place", "extra"):
            yield partial(above, self._cells, 0), Ground.PLACE
            return
        lone_at_an_end = len(suspects.rows) == 1 and suspects.rows[0] >= self._size - _END_ROWS
        whole = [np.zeros(self._size, dtype=np.int64)] if lone_at_an_end else []
        for gap in range(MOST_STACKED if suspects.among_series or suspects.word else 2):
            yield from ((partial(above, runs, gap), Ground.LABEL) for runs in (*self._runs, *whole))
        yield from ((partial(below, runs), Ground.ELSEWHERE) for runs in self._runs)
        if suspects.word or suspects.among_series or self._size <= 5000:
            yield namesakes, Ground.ELSEWHERE
