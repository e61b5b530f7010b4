"""Patterns and component sets in the database."""

from collections.abc import Sequence

from sqlalchemy import Connection, select

from ..inputs.components import labels
from ..inputs.patterns import NamedPattern
from ..stats.designs.design import Design
from ..stats.designs.model import Model
from ..stats.designs.pattern import Pattern
from .bulk import put
from .schema import cell, component_set, component_value, pattern, pattern_layout


def add_patterns(
    connection: Connection, study_id: int, model: Model, patterns: Sequence[NamedPattern]
) -> None:
    for pattern_id, named in enumerate(patterns):
        key, layout = {"study_id": study_id, "pattern_id": pattern_id}, named.pattern
        levels, possible = Design(model, layout).extent()
        figures = {
            "name": named.name,
            "levels": ", ".join(f"{factor}={count}" for factor, count in levels.items()),
            "observations": layout.n.sum(),
            "filled_cells": len(layout.n),
            "share_filled": len(layout.n) / possible,
            "share_singletons": (layout.n == 1).mean(),
            "note": named.note,
        }
        put(connection, pattern, [key | figures])
        put(connection, pattern_layout, [{**key, "layout": layout.to_bytes()}])
        cells = zip(
            map(":".join, zip(*layout.label_columns(), strict=True)), layout.n.tolist(), strict=True
        )
        rows = ({**key, "cell_id": i, "label": text, "n": n} for i, (text, n) in enumerate(cells))
        put(connection, cell, rows)


def load_pattern(connection: Connection, study_id: int, pattern_id: int, model: Model) -> Pattern:
    chosen = (pattern_layout.c.study_id == study_id) & (pattern_layout.c.pattern_id == pattern_id)
    data = connection.execute(select(pattern_layout.c.layout).where(chosen)).scalar_one()
    return Pattern.from_bytes(data, len(model.factors))


def add_component_sets(
    connection: Connection, study_id: int, model: Model, sets: Sequence[Sequence[float]]
) -> None:
    named = enumerate(labels(model, sets))
    put(
        connection,
        component_set,
        ({"study_id": study_id, "set_id": i, "label": text} for i, text in named),
    )
    rows = (
        {
            "study_id": study_id,
            "set_id": i,
            "component_id": k,
            "component": name,
            "value": values[k],
        }
        for i, values in enumerate(sets)
        for k, name in enumerate(model.components)
    )
    put(connection, component_value, rows)


def load_components(connection: Connection, study_id: int, set_id: int) -> list[float]:
    chosen = (component_value.c.study_id == study_id) & (component_value.c.set_id == set_id)
    query = select(component_value.c.value).where(chosen).order_by(component_value.c.component_id)
    return list(connection.scalars(query))
