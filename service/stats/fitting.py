"""Estimating components from one set of data."""

from dataclasses import dataclass

import numpy as np

from .. import limits
from ..errors import InputError
from .arrays import Array
from .design import Design, inestimable
from .likelihood import Likelihood
from .methods import estimator
from .model import RESIDUAL
from .projection import Projection
from .quadratic import QuadraticEstimator


@dataclass(frozen=True, eq=False)
class Response:
    """The sufficient statistics of a response, with its fixed effects taken out."""

    u: Array
    totals: Array
    deviations: Array  # from the cell means


@dataclass(frozen=True, eq=False)
class Fit:
    estimates: Array
    variances: Array
    deviance: float | None = None
    sums_of_squares: Array | None = None
    unbiased_variances: Array | None = None
    covariances: Array | None = None


def reduce_response(design: Design, cell: Array, values: Array) -> Response:
    """No method depends on the fixed effects, and without them no large offset can cancel."""
    design.require_estimable()
    values = values - np.median(values)
    if (size := float(np.abs(values).max())) == 0:
        inestimable(design.model.components[0], "the response is constant, so nothing varies")
    if not limits.SMALLEST_VARIANCE**0.5 < size < limits.LARGEST_VARIANCE**0.5:
        raise InputError(f"the response varies by {size:.3g}; give it in more moderate units")
    means = np.bincount(cell, weights=values) / design.n
    u = (means * np.sqrt(design.n))[:, None]
    u = u - design.stacked @ Projection(design, design.model.fixed).coefficients(
        design.level_totals(u)
    )
    deviations = values - means[cell]
    if max(np.abs(u).max(), np.abs(deviations).max()) < 1e-12 * size:
        inestimable(design.model.components[0], "the response is constant within the fixed effects")
    return Response(u, design.level_totals(u), deviations)


def fit(design: Design, method: str, y: Response, second: Response | None = None) -> Fit:
    """Standard errors are the sampling theory's at the estimates, negative ones taken as zero."""
    solver = estimator(design, method)
    if isinstance(solver, Likelihood):
        return _maximise(solver, y)
    estimates, sums = _equate(solver, y, y)
    size = len(estimates)
    return Fit(
        estimates,
        np.maximum(solver.covariance(np.maximum(estimates, 0)).diagonal(), 0),
        sums_of_squares=sums,
        unbiased_variances=np.concatenate(
            [solver.unbiased_variance(estimates[:, None], k) for k in range(size)]
        ),
        covariances=_equate(solver, y, second)[0] if second else None,
    )


def _equate(solver: QuadraticEstimator, x: Response, y: Response) -> tuple[Array, Array]:
    products = solver.products(x.u, x.totals, y.u, y.totals)[:, 0]
    within = x.deviations @ y.deviations
    estimates = solver.weights @ products + solver.within * within
    return estimates, solver.sums.mix @ np.append(products, within)


def _maximise(solver: Likelihood, y: Response) -> Fit:
    design = solver.design
    within = y.deviations @ y.deviations
    guess = np.append(np.full(len(design.model.random), 0.5), 1)
    means = y.u / np.sqrt(design.n)[:, None]
    found = solver.solve(means, np.array([within]), guess, thorough=True)
    estimates = found.components[:, 0]
    if np.isnan(estimates).any():
        inestimable(
            RESIDUAL,
            "the model fits the data exactly, or very nearly, so the likelihood has no maximum; "
            "Henderson's methods still apply",
        )
    variances = np.full(len(estimates), np.nan)
    if estimates[-1]:
        variances = np.maximum(solver.covariance(estimates).diagonal(), 0)
    return Fit(estimates, variances, deviance=float(found.deviance[0]))
