"""Profile likelihood: a value is kept if holding the quantity there costs little deviance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Array, invert_information
from ..designs.design import Design
from ..designs.quantities import Quantity
from ..estimators.likelihood import Data, Likelihood
from ..estimators.maximum_likelihood import SMALL_DESIGN, nanoseconds
from ..estimators.methods import likelihood
from .evidence import COVERS, Evidence
from .held import Constraint, Held, deviance, expected_hessian, feasible_start, hold

_MOST_STEPS = 80
_LONGEST_STEP = 3.0  # in the logarithm of a distance
_FARTHEST = 60.0  # the same; a limit that is still not found is at the end of the range
_ACCURACY = 1e-5  # of log ζ before the last step, which about squares it


@dataclass(frozen=True)
class _Fitted:
    """A column for each problem: its data, and their free fit."""

    data: Data
    components: Array
    deviance: Array

    def take(self, columns: Array) -> "_Fitted":
        return _Fitted(self.data.take(columns), self.components[:, columns], self.deviance[columns])


class Profile:
    name = "profile"

    def __init__(self, design: Design, restricted: bool, level: float) -> None:
        self._design, self._restricted = design, restricted
        self._method = "reml" if restricted else "ml"
        self.cutoff = float(special.chdtri(1, 1 - level))

    def seconds(self, limits: bool) -> float:
        return 1e-9 * nanoseconds(self._design) * (6 if limits else 1)

    def limits(self, evidence: Evidence, quantities: Sequence[Quantity]) -> Array:
        with np.errstate(all="ignore"):
            fitted = self._fit(evidence)
            result = np.full((len(quantities), 2, len(fitted.deviance)), np.nan)
            if len(usable := np.flatnonzero(np.isfinite(fitted.deviance))):
                result[:, :, usable] = _LimitSearch(self, fitted.take(usable), quantities).run()
        return result

    def verdicts(self, evidence: Evidence, quantities: Sequence[Quantity], truth: Array) -> Array:
        """One free fit, and at most one held at the true value. No limit is found."""
        found = []
        with np.errstate(all="ignore"):
            fitted = self._fit(evidence)
            for quantity in quantities:
                value = quantity.base(truth[:, None])
                outside = self._exceeds(
                    fitted, quantity, quantity.position(value), truth, self.cutoff
                )
                side = np.sign(quantity.base(fitted.components) - value)
                found.append(np.where(outside, side, COVERS))
        return np.where(np.isfinite(fitted.deviance), found, np.nan)

    def rejects_zero(
        self, evidence: Evidence, component: Quantity, truth: Array, cutoff: float
    ) -> Array:
        """1 where holding the component at 0 costs over `cutoff`, and NaN where a fit fails."""
        with np.errstate(all="ignore"):
            fitted = self._fit(evidence)
            outside = self._exceeds(
                fitted, component, np.zeros(1), truth * (component.u == 0), cutoff
            )
        return np.where(np.isfinite(fitted.deviance), outside, np.nan)

    def likelihood_ratio(self, evidence: Evidence, component: Quantity) -> Array:
        """The cost in deviance of holding the component at 0."""
        with np.errstate(all="ignore"):
            fitted = self._fit(evidence)
            constraint = Constraint.of(*component.constraint(np.zeros(len(fitted.deviance))))
            hessian = expected_hessian(self.likelihood, fitted.components)
            held = self.least(
                fitted, constraint, self.starts(fitted, constraint, fitted.components), hessian
            )
        cost = np.maximum(held.deviance - fitted.deviance, 0)
        return np.where(component.base(fitted.components) == 0, 0.0, cost)

    @property
    def likelihood(self) -> Likelihood:
        return likelihood(self._design, self._restricted)

    def _fit(self, evidence: Evidence) -> _Fitted:
        sample, components = evidence.sample, evidence.estimates(self._method).copy()
        data = Data(
            sample.u / np.sqrt(self._design.n)[:, None], sample.within, self.likelihood.counts
        )
        # An error variance on the boundary has a deviance only as a limit.
        components[-1] = np.where(
            components[-1] == 0, 1e-8 * components.sum(axis=0), components[-1]
        )
        return _Fitted(data, components, deviance(self.likelihood, data, components))

    def _exceeds(
        self, fitted: _Fitted, quantity: Quantity, position: Array, near: Array, cutoff: float
    ) -> Array:
        """Whether the held deviance is over the free one by more than `cutoff`.

        Any θ that meets the constraint bounds it from above, so most data sets are settled by
        `near`, which meets it, or by the first search.
        """
        own, bar = self.likelihood, fitted.deviance + cutoff
        terms = own.terms(near[:-1, None] / near[-1], fitted.data, False)
        df = own.df(own.counts)
        outside = terms.log_determinant + df * np.log(near[-1]) + terms.squares / near[-1] > bar
        hessian = expected_hessian(own, near[:, None])
        for attempt in ("the scaled fit", "one search", "every search"):
            if not len(rows := np.flatnonzero(outside)):
                break
            open_ = fitted.take(rows)
            constraint = Constraint.of(*quantity.constraint(np.repeat(position, len(rows))))
            starts = self.starts(open_, constraint, np.repeat(near[:, None], len(rows), axis=1))
            if attempt == "the scaled fit":
                value = deviance(own, open_.data, constraint.met(starts[1]))
            else:
                chosen = starts[1:2] if attempt == "one search" else np.delete(starts, 1, axis=0)
                value = self.least(
                    open_, constraint, chosen, hessian.repeat(len(rows), axis=0)
                ).deviance
            outside[rows] = value > bar[rows]
        return np.asarray(outside)

    def starts(self, fitted: _Fitted, constraint: Constraint, near: Array) -> Array:
        """[start, component, problem]: from `near`, from the free fit, and some others.

        A sum or ratio may be moved most cheaply by any one of its components, and each gives a
        maximum of its own. In a small design another term may also take over what is held down.
        """
        theta, own = fitted.components, self.likelihood
        weights = constraint.a - constraint.n
        shortfall = constraint.b - (weights * theta).sum(axis=0)
        points = [near, theta]
        for k in np.flatnonzero(weights.any(axis=1)):
            moved = theta.copy()
            moved[k] = np.where(
                weights[k] * shortfall > 0, theta[k] + shortfall / weights[k], theta[k]
            )
            points.append(moved)
        if self._design.cells <= SMALL_DESIGN:
            points.append(np.maximum(theta, theta.mean(axis=0)))
            points.append(np.vstack([0 * theta[:-1], theta[-1] + theta[:-1].sum(axis=0) / 2]))
        return np.array([feasible_start(own, constraint, point) for point in points])

    def least(self, fitted: _Fitted, constraint: Constraint, starts: Array, hessian: Array) -> Held:
        """The best of the searches from each problem's distinct starts."""
        repeated = np.zeros((len(starts), starts.shape[2]), dtype=bool)
        for i, start in enumerate(starts):
            repeated[i] = np.isclose(starts[:i], start, rtol=1e-9, atol=0).all(axis=1).any(axis=0)
        start, problem = np.nonzero(~repeated)
        found = hold(
            self.likelihood,
            fitted.data.take(problem),
            constraint.take(problem),
            starts[start, :, problem].T,
            hessian[problem],
        )
        order = np.lexsort((found.deviance, problem))
        best = order[np.searchsorted(problem[order], np.arange(starts.shape[2]))]
        return Held(found.deviance[best], found.components[:, best], found.multiplier[best])


class _LimitSearch:
    """Newton's method for every limit at once, on ζ = √(held deviance − free deviance).

    A limit's distance δ from the estimate is searched as y = −log(1/δ − 1/B), where B is the
    distance to the end of the range. log ζ is nearly linear in y. Each step searches from the last
    solution alone, and a limit is accepted once the other starts have found nothing lower there.
    """

    def __init__(self, profile: Profile, fitted: _Fitted, quantities: Sequence[Quantity]) -> None:
        self._profile, self._quantities = profile, quantities
        self._shape = (len(quantities), 2, len(fitted.deviance))
        self._which, upper, data_set = (each.ravel() for each in np.indices(self._shape))
        self._side, self._fitted = 2.0 * upper - 1, fitted.take(data_set)
        hessian = expected_hessian(profile.likelihood, fitted.components)
        self._hessian, self._solutions = hessian[data_set], self._fitted.components.copy()
        ends = np.array([q.position(np.array(q.bounds)) for q in quantities])
        centres = np.array([q.position(q.base(fitted.components)) for q in quantities])
        self._end, self._centre = ends[self._which, upper], centres[self._which, data_set]
        self._room = np.abs(self._end - self._centre)
        self._first = np.log(np.sqrt(profile.cutoff) * _errors(profile, fitted, quantities))[
            self._which, data_set
        ]

    def run(self) -> Array:
        # A ratio of 0 to 0 says nothing, and an estimate at the end of its range is the limit.
        result = self._end.copy()
        rows = np.flatnonzero(self._room > 0)
        ratio = np.array([quantity.is_ratio for quantity in self._quantities])[self._which]
        reachable = rows[np.isfinite(self._end[rows]) | ratio[rows]]
        cost = self._cost(reachable, self._end[reachable], np.ones(len(reachable), dtype=bool))[0]
        rows = np.setdiff1d(rows, reachable[cost <= self._profile.cutoff])
        self._solutions = self._fitted.components.copy()
        result[rows] = self._search(rows)
        return np.array(
            [
                q.base_at(own)
                for q, own in zip(self._quantities, result.reshape(self._shape), strict=True)
            ]
        )

    def _search(self, rows: Array) -> Array:
        y, target = self._first[rows].copy(), np.sqrt(self._profile.cutoff)
        inside, outside = np.full(len(rows), -np.inf), np.full(len(rows), np.inf)
        result, near = np.full(len(rows), np.nan), np.zeros(len(rows), dtype=bool)
        open_ = np.arange(len(rows))
        for _ in range(_MOST_STEPS):
            if not len(open_):
                break
            own, at, thorough = rows[open_], y[open_], near[open_]
            position, rate = self._position(own, at)
            cost, slope = self._cost(own, position, thorough)
            miss = np.log(np.sqrt(np.maximum(cost, 1e-300)) / target)
            inside[open_] = np.where(miss < 0, at, inside[open_])
            outside[open_] = np.where(miss >= 0, at, outside[open_])
            # A lower maximum that the other starts have found overturns what seemed outside.
            outside[open_[thorough & (miss < -1e-3)]] = np.inf
            step = -miss / (slope * rate / (2 * cost))
            step = np.where(step * miss < 0, step, -np.sign(miss))
            newton = at + np.clip(np.nan_to_num(step), -_LONGEST_STEP, _LONGEST_STEP)
            low, high = inside[open_], outside[open_]
            y[open_] = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
            pinned = high - low < 1e-9
            done = thorough & ((np.abs(miss) < _ACCURACY) | pinned)
            result[open_[done]] = self._position(own[done], y[open_[done]])[0]
            endless = at > self._first[own] + _FARTHEST
            endless |= (miss < 0) & (at > np.log(self._room[own]) + 25)
            result[open_[endless]] = self._end[own[endless]]
            near[open_] = pinned | (np.abs(miss) < np.sqrt(_ACCURACY))
            open_ = open_[~(done | endless)]
        return result

    def _position(self, rows: Array, y: Array) -> tuple[Array, Array]:
        """The position at y, and its derivative."""
        room, side = self._room[rows], self._side[rows]
        left = 1 / (1 + np.exp(y) / room)  # 1 − δ/B, which must not cancel near the end
        distance = np.exp(y) * left
        from_the_end = self._end[rows] - side * room * left
        position = np.where(left < 0.5, from_the_end, self._centre[rows] + side * distance)
        return position, side * distance * left

    def _cost(self, rows: Array, position: Array, thorough: Array) -> tuple[Array, Array]:
        """The rise in deviance at these positions, and its derivative."""
        if not len(rows):
            return np.zeros(0), np.zeros(0)
        fitted, which = self._fitted.take(rows), self._which[rows]
        c, b, strain = np.empty_like(fitted.components), np.empty(len(rows)), np.empty(len(rows))
        for k, quantity in enumerate(self._quantities):
            c[:, which == k], b[which == k] = quantity.constraint(position[which == k])
        constraint = Constraint.of(c, b)
        starts = self._profile.starts(fitted, constraint, self._solutions[:, rows])
        starts = np.where(thorough, starts, starts[0])
        held = self._profile.least(fitted, constraint, starts, self._hessian[rows])
        solved = np.isfinite(held.deviance)
        self._solutions[:, rows[solved]] = held.components[:, solved]
        for k, quantity in enumerate(self._quantities):
            strain[which == k] = quantity.strain(
                position[which == k], held.components[:, which == k]
            )
        return held.deviance - fitted.deviance, held.multiplier * strain


def _errors(profile: Profile, fitted: _Fitted, quantities: Sequence[Quantity]) -> Array:
    """Rough standard errors of each quantity's position, to start the search from."""
    theta, own = fitted.components, profile.likelihood
    pieces = range(0, theta.shape[1], own.chunk)
    information = np.vstack(
        [own.information((theta[:-1] / theta[-1])[:, i : i + own.chunk]) for i in pieces]
    )
    covariance, errors = 2 * invert_information(information), []
    for quantity in quantities:
        position = quantity.position(quantity.base(theta))
        c = quantity.constraint(position)[0]
        spread = theta[-1] * np.sqrt(np.einsum("ir,rij,jr->r", c, covariance, c))
        error = spread / quantity.strain(position, theta)
        fallback = 0.1 if quantity.is_ratio else np.abs(quantity.u) @ theta + theta[-1]
        errors.append(np.where(np.isfinite(error) & (error > 0), error, fallback))
    return np.array(errors)
