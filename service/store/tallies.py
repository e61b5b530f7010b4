"""Adding a batch's results to a scenario's accumulators."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection, func, select

from ..stats.arrays import Array
from ..stats.simulation import sketch
from ..stats.simulation.distributions import ERROR_BOUND, Distribution
from ..stats.simulation.plan import ScenarioPlan
from ..stats.simulation.tally import Tally
from . import schema, studies
from .batches import Claim
from .bulk import put
from .schema import distribution, histogram_bin

_POWERS = ("power1", "power2", "power3", "power4")
_MISSED = f"some exact distributions missed their error bound of {ERROR_BOUND:g} and are NULL"


def add_tallies(
    plan: ScenarioPlan, connection: Connection, taken: Claim, new: Sequence[Tally]
) -> float:
    """Returns the largest standard error of an interval's probability."""
    old = _load(connection, taken)
    totals = [a + b for a, b in zip(old, new, strict=True)] if old else new
    summaries, largest = [], []
    bins: list[dict[str, Any]] = []
    for i, (each, total) in enumerate(zip(plan.targets, totals, strict=True)):
        summaries.append(
            {
                **_key(taken, i),
                "replicates": total.replicates,
                "failures": total.failures,
                "zeros": total.zeros,
                **dict(zip(_POWERS, total.powers.tolist(), strict=True)),
                "negative_squares": total.squares[-1],
                "sketch": sketch.dumps(total.fine),
                **total.summary(each.true_value, plan.scales[i], each.conditioned(plan.scenario)),
            }
        )
        errors, known = total.standard_errors()[:-1], 1.0 if total.valid else np.nan
        largest += [] if plan.is_added(each) else [errors.max()]
        bins += _bins(
            _key(taken, i),
            plan.edges(i),
            hits=total.hits,
            probability=total.means[:-1] * known,
            squares=total.squares[:-1],
            probability_se=errors,
            simulated=total.hits * known / max(total.valid, 1),
        )
    put(connection, schema.tally, summaries)
    put(connection, histogram_bin, bins)
    return float(np.max(largest))


def add_distributions(
    plan: ScenarioPlan, connection: Connection, taken: Claim, new: Sequence[Distribution | None]
) -> float:
    rows = []
    bins: list[dict[str, Any]] = []
    figures = [c.name for c in distribution.c if c.nullable]
    for i, each in enumerate(new):
        if each is None:
            continue
        known = {name: each.figures.get(name) for name in figures}
        rows.append({**_key(taken, i), "error_bound": each.error, **known})
        if each.probabilities is not None:
            bins += _bins(_key(taken, i), plan.edges(i), exact=each.probabilities)
        elif _MISSED not in (note := studies.record(connection, taken.study_id).note or ""):
            studies.change(connection, taken.study_id, note=f"{note}; {_MISSED}".lstrip("; "))
    put(connection, distribution, rows)
    put(connection, histogram_bin, bins)
    return np.nan


def _key(taken: Claim, target_id: int) -> dict[str, int]:
    return {"study_id": taken.study_id, "scenario_id": taken.scenario_id, "target_id": target_id}


def _bins(key: dict[str, int], edges: Array, **columns: Array) -> Iterator[dict[str, Any]]:
    columns |= {"lower_edge": np.append(-np.inf, edges), "upper_edge": np.append(edges, np.inf)}
    for i, values in enumerate(zip(*(column.tolist() for column in columns.values()), strict=True)):
        yield dict(zip(columns, values, strict=True), bin=i, **key)


def _load(connection: Connection, taken: Claim) -> list[Tally]:
    key = {"study_id": taken.study_id, "scenario_id": taken.scenario_id}
    query = select(schema.tally).filter_by(**key).order_by(schema.tally.c.target_id)
    rows = connection.execute(query).all()
    if not rows:
        return []
    c = histogram_bin.c
    bins = select(c.hits, func.coalesce(c.probability, 0.0), c.squares).filter_by(**key)
    found = connection.execute(bins.order_by(c.target_id, c.bin))
    values = np.array([tuple(row) for row in found], dtype=float).reshape(len(rows), -1, 3)
    return [
        Tally(
            row.replicates,
            row.failures,
            row.zeros,
            np.array([getattr(row, name) for name in _POWERS], dtype=float),
            own[:, 0].astype(np.int64),
            np.append(own[:, 1], row.p_negative or 0.0),
            np.append(own[:, 2], row.negative_squares),
            sketch.loads(row.sketch),
        )
        for row, own in zip(rows, values, strict=True)
    ]
