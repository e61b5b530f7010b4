"""What a user comes for: each estimate's precision, its chance of being negative, its range."""

import numpy as np
import pandas as pd

from ..stats.arrays import Array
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
    atoms, tails = simulated["p_zero"].to_numpy(), exact[list(_TAILS)].to_numpy(copy=True)
    for key, (edges, mass) in results.each_histogram("upper_edge", "probability") if wanted else ():
        if (row := wanted.get(key)) is not None:
            tails[row] = _quantiles(edges[:-1], mass, atoms[row] if bounded[row] else None)
    table[list(_TAILS)] = tails
    table["failures"], table["basis"] = simulated["failures"], basis
    table = table.reset_index()
    table.insert(0, "study", results.name)
    return table


def _quantiles(edges: Array, mass: Array, atom: float | None) -> Array:
    """Read from a histogram; NaN in an open end. One that starts at zero has an `atom` there."""
    below = np.cumsum(mass)[:-1]
    if atom is not None and edges[0] <= 0:
        edges, below = np.append([0, 0], edges[edges > 0]), np.append([0, atom], below[edges > 0])
    return np.interp(list(_TAILS.values()), below, edges, left=np.nan, right=np.nan)
