"""A pattern as a CSV file that a study reads back to the same pattern."""

from collections.abc import Iterator

from ..inputs.missing import Missing
from ..inputs.summaries.words import statistic_named
from ..stats.designs.model import Model
from ..stats.designs.pattern import Pattern
from .text import csv_lines


def count_column(model: Model) -> str:
    name = "n"
    while name in map(str.casefold, model.factors):
        name += "_"
    return name


def pattern_lines(model: Model, pattern: Pattern) -> Iterator[str]:
    labels = tuple(tuple(map(_as_text, own)) for own in pattern.labels)
    columns = Pattern(pattern.codes, pattern.n, labels).label_columns()
    rows = zip(*columns, pattern.n.tolist(), strict=True)
    return csv_lines([*model.factors, count_column(model)], rows)


def _as_text(label: str) -> str:
    """A level called NA or Total gets a ' in front, so that it is read as a level."""
    special = not label.isdigit() and (Missing().matches(label) or statistic_named(label))
    return f"'{label}" if special else label
