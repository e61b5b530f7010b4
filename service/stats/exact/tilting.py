"""Exponential tilts of Q = Σ w·χ²(m) towards its upper tail.

Multiplying the density by e^(θx) gives the same kind of sum, with weights w/(1 − 2θw).
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array

_GAPS = np.exp(np.linspace(-150, 12, 33))  # for weights in standard deviations
_ROUNDS = 3


class Tilt:
    """A tilt is known by the gap between 1/(2θ) and the largest weight, so that nothing cancels."""

    def __init__(self, weights: Array, counts: Array) -> None:
        self._weights, self._counts = weights, counts
        self._top = max(float(weights.max()), 0.0)

    def towards(self, x: float) -> tuple[float, float, Array, Array]:
        """θ, log M(θ), and the terms of Q_θ − E, which has its mean at about x."""
        theta, log_m, weights = self._solve(lambda theta, log_m, mean: mean - 1 / theta - x)
        return theta, log_m, np.append(weights, -0.5 / theta), np.append(self._counts, 2)

    def reach(self, chance: float) -> tuple[float, float]:
        """The θ and the x at which Chernoff's bound, P(Q > x) ≤ M(θ)·e^(−θx), is about `chance`."""
        theta, _, weights = self._solve(
            lambda theta, log_m, mean: theta * mean - log_m + np.log(chance)
        )
        return theta, float(weights @ self._counts)

    def _solve(self, excess: Callable[[Array, Array, Array], Array]) -> tuple[float, float, Array]:
        """Roughly the tilt at which `excess`, which grows with θ, turns positive."""
        gaps = _GAPS
        for _ in range(_ROUNDS):
            pole = self._top + gaps
            stretch = pole[:, None] / (self._top - self._weights + gaps[:, None])
            theta, log_m = 0.5 / pole, np.log(stretch) @ self._counts / 2
            over = excess(theta, log_m, stretch @ (self._weights * self._counts)) > 0
            k = int(np.clip(over.sum() - 1, 0, len(gaps) - 2))
            gaps = np.geomspace(gaps[k], gaps[k + 1], len(gaps))
        # With very many degrees of freedom, log M needs every digit of a stretch that is near 1.
        log_stretch = np.log1p(
            np.maximum(self._weights / (self._top - self._weights + gaps[0]), -0.5)
        )
        log_stretch = np.where(stretch[k] > 0.6, log_stretch, np.log(stretch[k]))
        return float(theta[k]), float(log_stretch @ self._counts / 2), self._weights * stretch[k]
