"""A stored study's patterns, as layouts rather than rows."""

import json

from sqlalchemy import select

from ..errors import InputError, suggestion
from ..stats.designs.design import Design
from ..store import schema, studies
from ..store.models import stored_model
from ..store.patterns import load_pattern
from .frames import Results
from .views import Choice, listed


def designs(results: Results, name: Choice | None, most: int) -> dict[str, Design]:
    """The patterns of these names, or else the first few."""
    connection, pattern = results.connection, schema.pattern
    query = select(pattern.c.name, pattern.c.pattern_id).filter_by(study_id=results.study_id)
    ids = {row.name: row.pattern_id for row in connection.execute(query.order_by("pattern_id"))}
    names = list(ids)[:most] if name is None else listed(name)
    if unknown := [each for each in names or [""] if each not in ids]:
        raise InputError(
            f"study {results.name!r} has no such pattern; {suggestion(unknown[0], ids)}"
        )
    settings = json.loads(studies.record(connection, results.study_id).settings)
    model = stored_model(settings.get("source", settings))
    return {
        each: Design(model, load_pattern(connection, results.study_id, ids[each], model))
        for each in names
    }
