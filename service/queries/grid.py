"""A study as a grid: what varies from scenario to scenario."""

from dataclasses import dataclass

import pandas as pd

from .frames import Results
from .views import KEY


@dataclass(frozen=True)
class Axis:
    """Something that a grid varies. `values` are by the label in a view's `column`."""

    name: str
    column: str
    values: "pd.Series[float] | pd.Series[str]"

    @property
    def numeric(self) -> bool:
        return bool(self.values.dtype == float)

    def of(self, table: pd.DataFrame) -> "pd.Series[float] | pd.Series[str]":
        return table[self.column].map(self.values)


@dataclass(frozen=True)
class Grid:
    """`table` is the `comparisons` view, and `bias_se` the Monte Carlo error of its bias."""

    table: pd.DataFrame
    axes: list[Axis]

    @classmethod
    def of(cls, results: Results) -> "Grid":
        table = results.view("comparisons")
        errors = results.view("summaries", None, *KEY, "mean_se")
        table = table.merge(errors.rename(columns={"mean_se": "bias_se"}), "left", KEY)
        table["bias_se"] = table["bias_se"].where(table["basis"] == "simulated")
        axes = [names_axis(table, "pattern")]
        sets = results.only({"component": None}).view("component_sets")
        for component, own in sets.set_index("component_set").groupby("component", sort=False):
            axes.append(Axis(f"true {component}", "component_set", own["value"]))
            axes.append(Axis(f"distribution of {component}", "component_set", own["distribution"]))
        return cls(table, [axis for axis in axes if axis.values.nunique() > 1])


def names_axis(table: pd.DataFrame, column: str) -> Axis:
    names = table[column].unique()
    return Axis(column, column, pd.Series(names, index=names))
