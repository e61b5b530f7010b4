"""Writing many rows at once, and converting values at the database's boundary."""

import json
import math
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

from sqlalchemy import Connection, LargeBinary, Table, insert

_CHUNK = 20_000


def put(connection: Connection, table: Table, rows: Iterable[Mapping[str, Any]]) -> None:
    """Insert rows that all have the same keys; where one exists, set the columns given.

    This goes straight to the driver: a batch's few hundred bins would otherwise cost a tenth of
    the time that it took to compute them.
    """
    source = iter(rows)
    while chunk := list(islice(source, _CHUNK)):
        names = list(chunk[0])
        values = [[_storable(row[name]) for name in names] for row in chunk]
        if any(isinstance(table.c[name].type, LargeBinary) for name in names):
            connection.execute(insert(table), [dict(zip(names, v, strict=True)) for v in values])
            continue
        keys = [column.name for column in table.primary_key]
        updates = ", ".join(f"{name} = excluded.{name}" for name in names if name not in keys)
        start = f"INSERT INTO {table.name} ({', '.join(names)})"
        end = f"ON CONFLICT ({', '.join(keys)}) DO UPDATE SET {updates}"
        if connection.dialect.name == "sqlite":
            marks = ", ".join("?" * len(names))
            connection.exec_driver_sql(f"{start} VALUES ({marks}) {end}", list(map(tuple, values)))
        else:
            fields = ", ".join(
                f"CAST(r ->> {i} AS {table.c[name].type.compile(connection.dialect)})"
                for i, name in enumerate(names)
            )
            select = f"SELECT {fields} FROM jsonb_array_elements(CAST(%s AS jsonb)) AS r"
            connection.exec_driver_sql(f"{start} {select} {end}", (json.dumps(values),))


def _storable(value: Any) -> Any:
    """Plain Python values, with NULL for what is not finite and zero for what has underflowed."""
    kind = type(value)
    if kind is float:
        return (value if abs(value) > 1e-300 else 0.0) if math.isfinite(value) else None
    if kind is int or value is None:
        return value
    if kind is str:
        return value if value.isprintable() else storable_text(value)
    return _storable(value.item()) if hasattr(value, "item") else value


def storable_text(text: str) -> str:
    return text.replace("\0", "").encode(errors="replace").decode()
