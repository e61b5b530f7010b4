"""The things that are estimated in a scenario, and the theory of each."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..estimators.methods import METHODS, estimator, quadratic_among
from ..estimators.protocol import VarianceKind
from ..sampling.scenario import Scenario


@dataclass(frozen=True)
class Target:
    """One method's estimate of one quantity. `index` counts components, or ratios."""

    method: str
    name: str
    family: Literal["component", "variance", "covariance", "ratio"]
    index: int
    true_value: float
    variance: float | None
    kind: VarianceKind | None

    @property
    def exact_variance(self) -> bool:
        """Whether `variance` holds at any size of design."""
        return self.kind == "exact"

    @property
    def chi_square_law(self) -> bool:
        """Whether the estimate is a weighted sum of χ²: a quadratic form in normal data."""
        return METHODS[self.method].quadratic and self.family in ("component", "covariance")

    @property
    def conditioned(self) -> bool:
        """Whether the estimate is z + λX, where X is a χ² that is independent of z."""
        return METHODS[self.method].quadratic and self.family in ("component", "covariance")


def targets(scenario: Scenario) -> list[Target]:
    return [target for method in scenario.methods for target in _targets(scenario, method)]


def count_targets(scenario: Scenario) -> int:
    """How many there are, which takes none of their theory."""
    components = len(scenario.components)
    further = components * (scenario.variance_estimates + bool(scenario.second))
    quadratic = len(quadratic_among(scenario.methods))
    return len(scenario.methods) * (components + len(scenario.ratios)) + quadratic * further


def _targets(scenario: Scenario, method: str) -> Iterator[Target]:
    solver = estimator(scenario.design, method)
    names, truth = scenario.design.model.components, scenario.components
    covariance = solver.covariance(truth)
    variances = np.maximum(covariance.diagonal(), 0).tolist()
    forms, kind = solver.forms, solver.variance_kind
    for k, name in enumerate(names):
        yield Target(method, name, "component", k, float(truth[k]), variances[k], kind)
    if forms and scenario.variance_estimates:
        for k, name in enumerate(names):
            yield Target(method, f"var({name})", "variance", k, variances[k], None, None)
    if forms and scenario.second:
        # var(x'Ay) = tr(A V_xx A V_yy) + tr(A V_xy A V_xy)
        cross = scenario.covariances
        both = forms.covariance(truth, scenario.second.components) + forms.covariance(cross)
        for k, name in enumerate(names):
            variance = max(float(both[k, k]) / 2, 0.0)
            yield Target(method, f"cov({name})", "covariance", k, cross[k], variance, "exact")
    for k, ratio in enumerate(scenario.ratios):
        slope = ratio.gradient(truth)
        variance = max(float(slope @ covariance @ slope), 0.0)
        true_value = float(ratio.of(truth))
        yield Target(method, ratio.name, "ratio", k, true_value, variance, "large_sample")
