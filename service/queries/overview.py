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
    table[list(_TAILS)] = exact[list(_TAILS)]
    table["failures"] = simulated["failures"]
    table["basis"] = np.select(
        [exact["q025"].notna(), simulated["mean"].notna()], ["exact", "simulated"], "theory"
    )
    wanted = table["basis"] == "simulated"
    bounded = (simulated["p_negative"] == 0) & (table["true_value"] >= 0)
    for method in table.index[wanted].unique("method"):
        bins = results.view("histograms", {"method": method})
        count = int(bins["bin"].max()) + 1
        rows = table.index.get_indexer(pd.MultiIndex.from_frame(bins[KEY].iloc[::count]))
        edges, mass = (bins[c].to_numpy().reshape(-1, count) for c in ("upper_edge", "probability"))
        atoms = simulated["p_zero"].to_numpy()[rows]
        found = _quantiles(edges[:, :-1], mass, bounded.to_numpy()[rows], atoms)
        keep = wanted.to_numpy()[rows]
        table.iloc[rows[keep], table.columns.get_indexer(pd.Index(_TAILS))] = found[keep]
    table = table.reset_index()
    table.insert(0, "study", results.name)
    return table


def _quantiles(edges: Array, mass: Array, bounded: Array, atoms: Array) -> Array:
    """Read from each row's histogram; NaN in an open end. A `bounded` one starts at zero."""
    found = np.empty((len(edges), len(_TAILS)))
    for row, below in enumerate(np.cumsum(mass, axis=1)[:, :-1]):
        x = edges[row]
        if bounded[row] and x[0] <= 0:
            x, below = np.append([0, 0], x[x > 0]), np.append([0, atoms[row]], below[x > 0])
        found[row] = np.interp(list(_TAILS.values()), below, x, left=np.nan, right=np.nan)
    return found
