"""The tables of one group's fit."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...stats.arrays import Array
from ...stats.estimators.methods import estimator
from ...stats.inference import fitting
from .arguments import Arguments
from .group import Group


def components_table(group: Group, keys: Arguments) -> pd.DataFrame:
    return pd.concat([_components(group, method, keys) for method in group.fits])


def _components(group: Group, method: str, keys: Arguments) -> pd.DataFrame:
    """Standard errors are the sampling theory's at the estimates, negative ones taken as zero."""
    solver, estimates = estimator(group.design, method), group.fits[method].estimates
    kept, forms = np.maximum(estimates, 0), solver.forms
    boundary = (estimates == 0) & (forms is None)
    table = pd.DataFrame(
        {
            "method": method,
            "component": group.design.model.components,
            "estimate": estimates,
            "se": np.sqrt(np.maximum(solver.covariance(kept).diagonal(), 0)),
            "percent": 100 * kept / (kept.sum() or np.nan),
            "flag": np.select([estimates < 0, boundary], ["negative", "boundary"], ""),
        }
    )
    if keys.variance_estimates:
        table["unbiased_variance"] = [
            forms.unbiased_variance(estimates[:, None], k)[0] if forms else np.nan
            for k in range(len(estimates))
        ]
    if group.second:
        table["covariance"] = (
            fitting.covariance_components(forms, group.response, group.second) if forms else np.nan
        )
    return table


def anova_table(group: Group) -> pd.DataFrame:
    names, rows = group.design.model.components, []
    for method in group.fits:
        if forms := estimator(group.design, method).forms:
            totals = forms.sums_of_squares(group.response.sample)[:, 0]
            for name, df, total, coefficients in zip(
                names, forms.sums.df, totals, forms.sums.expectation, strict=True
            ):
                mean = total / df if df > 0 else np.nan
                rows.append((method, name, round(df), total, mean, _sum(coefficients, names)))
    columns = ["method", "source", "df", "sum_of_squares", "mean_square", "expectation"]
    return pd.DataFrame(rows, columns=columns)


def _sum(coefficients: Array, names: Sequence[str]) -> str:
    terms = (
        f"{'-' if value < 0 else '+'} {abs(value):.6g} {name}"
        for name, value in zip(names, coefficients, strict=True)
        if value
    )
    return " ".join(terms).removeprefix("+ ")
