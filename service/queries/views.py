"""The rows of a result view. This needs neither NumPy nor pandas."""

from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, CursorResult, Select, column, literal_column, select, table

from ..errors import InputError, suggestion

VIEWS = (
    *("variances", "summaries", "histograms", "distributions", "patterns", "cells"),
    *("component_sets", "streams", "rage_samples", "rage_coefficients"),
)
KEY = ["pattern", "component_set", "method", "component"]
TEXT_COLUMNS = frozenset(
    {
        *("study", *KEY, "kind", "levels", "note", "cell", "term", "role", "generator", "normal"),
        *("seed", "estimator", "regression", "first_error"),
    }
)


def view_rows(
    connection: Connection,
    study: str,
    view: str,
    where: Mapping[str, str | None] | None = None,
    columns: Sequence[str] = ("*",),
) -> CursorResult[Any]:
    """A study's rows in their natural order. `where` picks by the text columns that it names."""
    if view not in VIEWS:
        raise InputError(f"unknown view {view!r}; {suggestion(view, VIEWS)}")
    query: Select[Any] = select(*map(literal_column, columns)).select_from(table(view))
    query = query.where(column("study") == study)
    chosen = {name: value for name, value in (where or {}).items() if value is not None}
    known = list(connection.execute(query.limit(0)).keys()) if chosen else []
    for name, value in chosen.items():
        if name not in known:
            raise InputError(f"{view} has no column {name!r}")
        query = query.where(column(name) == str(value))
    return connection.execute(query.execution_options(yield_per=5000))
