"""A scenario, and the theory of each thing that is estimated in it."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..designs.design import Design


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
