"""What a user comes for: each estimate's precision, its chance of being negative, its range."""

import numpy as np
import pandas as pd
from sqlalchemy import ColumnElement, Table, and_, select

from ..stats.arrays import Array
from ..stats.estimators.methods import METHODS
from ..stats.simulation import tails
from ..store import schema
from ..store.scenarios import study_quantities
from ..store.tallies import load_tails
from .frames import Results
from .views import KEY

_TAILS = {"q025": 0.025, "q975": 0.975}


def overview(results: Results) -> pd.DataFrame:
    """Figures are exact where they can be, or else simulated, or else from theory's variance."""
    theory, simulated, exact = (
        results.view(view).set_index(KEY) for view in ("variances", "summaries", "distributions")
    )
    table: pd.DataFrame = pd.concat([simulated[["true_value"]], theory[["true_value"]]])
    table = table[~table.index.duplicated()]
    if len(simulated) < len(table):  # put the scenarios that have not started in their places
        scenarios = theory.droplevel(["method", "component"]).index.unique()
        order = scenarios.get_indexer(table.droplevel(["method", "component"]).index)
        table = table.iloc[np.argsort(order, kind="stable")]
    theory, simulated, exact = (each.reindex(table.index) for each in (theory, simulated, exact))
    known = theory["kind"] == "exact"
    table["bias"] = simulated["bias"].mask(known, 0.0)
    table["se"] = theory["se"].where(known, (simulated["variance"] ** 0.5).fillna(theory["se"]))
    table["p_negative"] = exact["p_negative"].fillna(simulated["p_negative"])
    table["p_zero"] = simulated["p_zero"]
    basis = np.select(
        [exact["q025"].notna(), simulated["mean"].notna()], ["exact", "simulated"], "theory"
    )
    wanted = {key: row for row, key in enumerate(table.index) if basis[row] == "simulated"}
    bounded = ((simulated["p_negative"] == 0) & (table["true_value"] >= 0)).to_numpy()
    atoms, ranges = simulated["p_zero"].to_numpy(), exact[list(_TAILS)].to_numpy(copy=True)
    beyond = _tails(results) if wanted else {}
    quantities = {
        each.name: each for each in study_quantities(results.connection, results.study_id)
    }
    for key, (edges, mass) in results.each_histogram("upper_edge", "probability") if wanted else ():
        if (row := wanted.get(key)) is not None:
            atom = atoms[row] if bounded[row] else None
            ranges[row] = _quantiles(edges[:-1], mass, atom, beyond.get(key))
            if METHODS[key[2]].likelihood and (own := quantities.get(key[3])):
                # A bin may reach past what components of at least 0 can give.
                ranges[row] = ranges[row].clip(*own.limits(np.array([-np.inf, np.inf])))
    table[list(_TAILS)] = ranges
    table["failures"], table["basis"] = simulated["failures"], basis
    table = table.reset_index()
    table.insert(0, "study", results.name)
    return table


def _tails(results: Results) -> dict[tuple[str, ...], tuple[float, str]]:
    """Each key's standard error, and its counts beyond the histogram."""
    target, names = schema.target, (schema.pattern.c.name, schema.component_set.c.label)
    query = (
        select(*names, target.c.method, target.c.component, target.c.scale, schema.tally.c.tails)
        .select_from(schema.tally.join(target).join(schema.scenario))
        .join(schema.pattern, _same(schema.pattern))
        .join(schema.component_set, _same(schema.component_set))
        .where(target.c.study_id == results.study_id, schema.tally.c.tails.is_not(None))
    )
    return {tuple(row[:4]): (row.scale, row.tails) for row in results.connection.execute(query)}


def _same(table: Table) -> ColumnElement[bool]:
    return and_(*(key == schema.scenario.c[key.name] for key in table.primary_key))


def _quantiles(
    edges: Array, mass: Array, atom: float | None, beyond: tuple[float, str] | None
) -> Array:
    """Read from a histogram or else its tails. One that starts at zero has an `atom` there."""
    levels, below = np.array(list(_TAILS.values())), np.cumsum(mass)[:-1]
    first, last = edges[0], edges[-1]
    if atom is not None and edges[0] <= 0:
        edges, below = np.append([0, 0], edges[edges > 0]), np.append([0, atom], below[edges > 0])
    found: Array = np.interp(levels, below, edges, left=np.nan, right=np.nan)
    if beyond is None or np.isnan(mass).any():
        return found
    scale, (low, high) = beyond[0], load_tails(beyond[1])
    for k in np.flatnonzero(np.isnan(found)):
        if levels[k] < below[0]:
            found[k] = first - scale * tails.distance(low, levels[k] / mass[0])
        else:
            found[k] = last + scale * tails.distance(high, (1 - levels[k]) / mass[-1])
    return found if atom is None else np.where(levels <= atom, 0, np.maximum(found, 0))
