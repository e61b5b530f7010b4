"""Exact distributions of a scenario's quadratic estimators."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..designs.design import Design
from ..estimators.methods import forms, quadratic_among
from ..exact.inversion import ChiSquareSum
from ..exact.spectrum import Reduction, Spectra, reduced_side
from ..sampling.scenario import Scenario
from .bins import Intervals
from .targets import Target

ERROR_BOUND = 1e-8
QUANTILES = {
    "q025": 0.025, "q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95, "q975": 0.975,
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Distribution:
    """If `error` is past the bound there are no probabilities and no figures."""

    error: float
    probabilities: Array | None
    figures: dict[str, float]


@dataclass(frozen=True)
class Cost:
    side: int
    seconds: float
    gigabytes: float


def cost(scenario: Scenario) -> Cost:
    """The size of the largest eigenvalue problem, and a rough cost of them all on one core."""
    side = _side(scenario.design)
    sides = [side, 2 * side] if scenario.second else [side]
    count = len(scenario.components) * len(quadratic_among(scenario.methods))
    seconds = count * sum(0.01 + 1e-10 * each**3 for each in sides)
    return Cost(sides[-1], seconds, 5 * 8e-9 * sides[-1] ** 2)


_side = lru_cache(maxsize=1)(reduced_side)


@lru_cache(maxsize=1)
def _reduction(design: Design) -> Reduction:
    return Reduction(design)


def distributions(
    scenario: Scenario, targets: Sequence[Target], scales: Sequence[float], intervals: Intervals
) -> list[Distribution | None]:
    """A distribution for each target, or None for one that is no quadratic form."""
    result: list[Distribution | None] = [None] * len(targets)
    for families in (("component", "sum"), ("covariance",)):
        chosen = [
            i for i, t in enumerate(targets) if t.chi_square_law(scenario) and t.family in families
        ]
        if not chosen:
            continue
        traits = [scenario.components]
        if "covariance" in families and scenario.second:
            traits += [scenario.second.components, scenario.covariances]
        spectra = Spectra(_reduction(scenario.design), *traits)
        for i in chosen:
            target = targets[i]
            solver = forms(scenario.design, target.method)
            edges = intervals.edges(target.true_value, scales[i])
            result[i] = _distribution(
                target, *spectra.of(solver, target.quantity(scenario).u), edges
            )
    return result


def _distribution(target: Target, weights: Array, counts: Array, edges: Array) -> Distribution:
    if not target.variance:
        below = (edges >= target.true_value).astype(float)
        figures = dict.fromkeys(QUANTILES, target.true_value) | {"p_negative": 0.0}
        return Distribution(0.0, np.diff(below, prepend=0, append=1), figures)
    if not len(weights):
        return Distribution(1.0, None, {})
    law = ChiSquareSum(weights, counts)
    below = law.cdf(np.append(edges, 0))
    quantiles = law.quantiles(np.array(list(QUANTILES.values())))
    # The mean and variance are known by another route, which shows any loss in the eigenvalues.
    sd = np.sqrt(target.variance)
    error = max(law.error, abs(law.mean - target.true_value) / sd, abs(law.sd / sd - 1))
    if not error <= ERROR_BOUND:
        return Distribution(float(np.fmin(error, 1)), None, {})
    figures = dict(zip(QUANTILES, quantiles.tolist(), strict=True)) | {
        "p_negative": float(below[-1]),
        "skewness": law.skewness,
        "excess_kurtosis": law.excess_kurtosis,
    }
    probabilities = np.diff(np.maximum.accumulate(below[:-1]), prepend=0, append=1)
    return Distribution(float(error), probabilities, figures)
