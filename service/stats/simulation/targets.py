"""The things that are estimated in a scenario, and the theory of each."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...errors import InputError
from ..designs.quantities import Quantity
from ..estimators.methods import METHODS, estimator, quadratic_among
from ..estimators.protocol import VarianceKind
from ..sampling.scenario import Scenario


@dataclass(frozen=True)
class Target:
    """One method's estimate of one quantity.

    `index` counts the scenario's quantities for a sum or a ratio, and otherwise its components.
    "ratio" stands for any quantity that is not linear.
    """

    method: str
    name: str
    family: Literal["component", "variance", "covariance", "sum", "ratio"]
    index: int
    true_value: float
    variance: float | None
    kind: VarianceKind | None

    def quantity(self, scenario: Scenario) -> Quantity:
        """What it estimates; for a variance or a covariance, the component that it is about."""
        if self.family in ("sum", "ratio"):
            return scenario.quantities[self.index]
        return Quantity(self.name, tuple(np.eye(len(scenario.components))[self.index]))

    @property
    def exact_variance(self) -> bool:
        """Whether `variance` holds at any size of design."""
        return self.kind == "exact"

    @property
    def chi_square_law(self) -> bool:
        """Whether the estimate is a weighted sum of χ²: a quadratic form in normal data."""
        return METHODS[self.method].quadratic and self.family in ("component", "covariance", "sum")

    @property
    def conditioned(self) -> bool:
        """Whether the estimate is z + λX, where X is a χ² that is independent of z."""
        return METHODS[self.method].quadratic and self.family in ("component", "covariance", "sum")


def targets(scenario: Scenario) -> list[Target]:
    return [target for method in scenario.methods for target in _targets(scenario, method)]


def count_targets(scenario: Scenario) -> int:
    """How many there are, which takes none of their theory."""
    components = len(scenario.components)
    further = components * (scenario.variance_estimates + bool(scenario.second))
    quadratic = len(quadratic_among(scenario.methods))
    return len(scenario.methods) * (components + len(scenario.quantities)) + quadratic * further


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
    for k, quantity in enumerate(scenario.quantities):
        value, variance = float(quantity.of(truth)), quantity.variance(truth, covariance)
        if not np.isfinite(value):
            shown = ", ".join(f"{name}={each:g}" for name, each in zip(names, truth, strict=True))
            raise InputError(f"quantity {quantity.name!r} is undefined at {shown}")
        if quantity.is_sum:
            yield Target(method, quantity.name, "sum", k, value, variance, kind)
        else:
            yield Target(method, quantity.name, "ratio", k, value, variance, "large_sample")
