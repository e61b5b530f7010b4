"""A scenario, and the theory of each thing that is estimated in it."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from .arrays import Array
from .design import Design
from .methods import estimator
from .quadratic import QuadraticEstimator


@dataclass(frozen=True)
class Ratio:
    """`times` the sum of some components, over the sum of all."""

    name: str
    components: tuple[int, ...]
    times: float

    def of(self, components: Array) -> Array:
        with np.errstate(all="ignore"):
            share = components[list(self.components)].sum(axis=0) / components.sum(axis=0)
        return np.asarray(self.times * share)

    def gradient(self, components: Array) -> Array:
        chosen = np.isin(np.arange(len(components)), self.components)
        return np.asarray((self.times * chosen - self.of(components)) / components.sum())


@dataclass(frozen=True, eq=False)
class SecondTrait:
    components: Array
    correlations: Array


@dataclass(frozen=True, eq=False)
class Scenario:
    """One pattern with one set of true components, and what to estimate from it."""

    design: Design
    components: Array
    methods: tuple[str, ...]
    variance_estimates: bool = False
    second: SecondTrait | None = None
    ratios: tuple[Ratio, ...] = ()

    @cached_property
    def digest(self) -> str:
        """Identifies what the random numbers may depend on."""
        model = self.design.model
        terms = [[model.factors.index(factor) for factor in term] for term in model.random]
        values = [(float(value) + 0.0).hex() for value in self.components]
        return hashlib.sha256(f"{self.design.pattern.digest}{terms}{values}".encode()).hexdigest()

    @cached_property
    def covariances(self) -> Array:
        """The components of covariance between the two traits."""
        assert self.second is not None
        return np.asarray(
            self.second.correlations * np.sqrt(self.components * self.second.components)
        )


@dataclass(frozen=True)
class Target:
    """One method's estimate of one quantity. `index` counts components, or ratios."""

    method: str
    name: str
    family: Literal["component", "variance", "covariance", "ratio"]
    index: int
    true_value: float
    variance: float | None
    kind: Literal["exact", "large_sample"] | None

    @property
    def quadratic(self) -> bool:
        """Whether the estimate is a quadratic form in normal data."""
        return self.kind == "exact"


def targets(scenario: Scenario) -> list[Target]:
    return [target for method in scenario.methods for target in _targets(scenario, method)]


def _targets(scenario: Scenario, method: str) -> Iterator[Target]:
    solver = estimator(scenario.design, method)
    names, truth = scenario.design.model.components, scenario.components
    covariance = solver.covariance(truth)
    variances = np.maximum(covariance.diagonal(), 0).tolist()
    exact = isinstance(solver, QuadraticEstimator)
    for k, name in enumerate(names):
        kind: Literal["exact", "large_sample"] = "exact" if exact else "large_sample"
        yield Target(method, name, "component", k, float(truth[k]), variances[k], kind)
    if exact and scenario.variance_estimates:
        for k, name in enumerate(names):
            yield Target(method, f"var({name})", "variance", k, variances[k], None, None)
    if isinstance(solver, QuadraticEstimator) and scenario.second:
        cross = scenario.covariances
        both = solver.covariance(truth, scenario.second.components) + solver.covariance(cross)
        for k, name in enumerate(names):
            variance = max(float(both[k, k]) / 2, 0.0)
            yield Target(method, f"cov({name})", "covariance", k, cross[k], variance, "exact")
    for k, ratio in enumerate(scenario.ratios):
        slope = ratio.gradient(truth)
        variance = max(float(slope @ covariance @ slope), 0.0)
        true_value = float(ratio.of(truth))
        yield Target(method, ratio.name, "ratio", k, true_value, variance, "large_sample")
