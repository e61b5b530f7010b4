"""ML and REML over components ≥ 0, from cell means and the within-cell sum of squares.

The error variance is profiled out. The search runs in x = log(1 + m·γ), where γ is a component's
ratio to the error and m the typical size of its levels: there the deviance is nearly quadratic
and the boundary is x = 0. In small designs the likelihood can have several maxima, so the search
starts from every local optimum of a grid.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from .arrays import Array
from .design import Design, inestimable
from .elimination import Elimination, Factorisation
from .minimise import minimise
from .model import MEAN

_CEILING = 32.0
_CHUNK_ENTRIES = 1 << 17
_REMEMBERED_ENTRIES = 1 << 21
_FEW_LEVELS = 50
_SMALL_DESIGN = 300
# The fall in deviance that is left; an estimate is off by its square root, in standard errors.
_THOROUGH = 1e-19
_TOLERANCES = (1e-11, 2e-8)  # in small designs, whose likelihood may be flat, and in large ones
_AXES = {  # grid values of x, by the number of components on the grid
    1: (0, 0.15, 0.4, 0.8, 1.3, 2, 2.8, 3.8, 5, 7, 10),
    2: (0, 0.5, 1.2, 2.1, 3.2, 4.6, 7),
    3: (0, 0.8, 2, 3.7, 6),
    4: (0, 1, 2.6, 5),
    5: (0, 1.5, 4),
    6: (0, 2),
    7: (0, 2),
}


@dataclass(frozen=True)
class Solution:
    """A column per replicate, NaN where no maximum was found."""

    components: Array
    deviance: Array  # −2 log likelihood, restricted for REML


@dataclass(frozen=True)
class _Data:
    means: Array
    within: Array
    counts: Array  # one column if the replicates share it

    def take(self, columns: Array | slice) -> "_Data":
        counts = self.counts if self.counts.shape[1] == 1 else self.counts[:, columns]
        return _Data(self.means[:, columns], self.within[columns], counts)


@dataclass(frozen=True)
class _Point:
    """The part of the deviance at some x that does not depend on the data."""

    parts: Factorisation
    log_determinant: Array
    traces: Array | None


class Likelihood:
    def __init__(self, design: Design, restricted: bool) -> None:
        self.design = design
        self._full = Elimination(design, (MEAN, *design.model.fixed))
        self._determinant = self._full if restricted else Elimination(design, ())
        self._chunk = max(1, _CHUNK_ENTRIES // self._full.entries)
        totals = [design.totals(term) for term in design.model.random]
        self._typical = np.array([each @ each / design.observations for each in totals])
        self._hessians: dict[bytes, Array] = {}
        self._starts: dict[bytes, _Point | None] = {}  # where every replicate's search begins

    def require_estimable(self) -> None:
        """Refuse a design whose error contrasts carry no information on some component."""
        names = self.design.model.components
        sizes = [self.design.totals(term) for term in self.design.model.random]
        norms = np.sqrt(np.append([each @ each for each in sizes], self.design.observations))
        origin = np.zeros((len(names) - 1, 1))
        information = self._information(self._full, origin, self.design.n[:, None])[0]
        information /= np.outer(norms, norms)
        order = [len(names) - 1, *range(len(names) - 1)]
        for count, k in enumerate(order, start=1):
            if np.linalg.eigvalsh(information[np.ix_(order[:count], order[:count])])[0] < 1e-12:
                inestimable(names[k], "the design cannot tell it from the other terms")

    def covariance(self, components: Array) -> Array:
        """The large-sample covariance matrix: the inverse of ½ tr(P V_i P V_j)."""
        ratios = components[:-1, None] / components[-1]
        information = self._information(self._determinant, ratios, self.design.n[:, None])[0]
        scale = np.outer(*[np.sqrt(np.abs(information.diagonal()))] * 2)
        inverse = np.linalg.pinv(information / scale, rcond=1e-14, hermitian=True)
        return np.asarray(2 * components[-1] ** 2 * inverse / scale)

    def solve(
        self,
        means: Array,
        within: Array,
        guess: Array,
        counts: Array | None = None,
        thorough: bool = False,
    ) -> Solution:
        """Maximise for each column of `means`, starting near the components `guess`.

        `counts` gives each replicate its own cell sizes, which may be zero. A `thorough` search
        takes more starting points and goes on until rounding error stops it.
        """
        data = _Data(means, within, self.design.n[:, None] if counts is None else counts)
        grid = self._grid(np.log1p(self._typical * guess[:-1] / guess[-1]))
        kept = grid.reshape(-1, grid.shape[-1])[: _REMEMBERED_ENTRIES // self._full.entries]
        self._starts = {x.tobytes(): self._starts.get(x.tobytes()) for x in kept}
        with np.errstate(all="ignore"):
            found = [
                self._solve(data.take(slice(first, first + self._chunk)), grid, thorough)
                for first in range(0, len(within), self._chunk)
            ]
        components, deviance = zip(*found, strict=True)
        return Solution(np.hstack(components), np.concatenate(deviance))

    def _grid(self, guess: Array) -> Array:
        """Starting points, with an axis for each component that may give several maxima."""
        design = self.design
        levels = np.array([design.levels[term] for term in design.model.random])
        doubtful = np.argsort(levels, kind="stable")
        if design.cells > _SMALL_DESIGN:
            room = 3 if self._full.side <= 100 else 1
            doubtful = doubtful[: min(room, int((levels < _FEW_LEVELS).sum()))]
        doubtful = doubtful[: max(_AXES)]
        axes = [
            _AXES[len(doubtful)] if k in doubtful else (min(start, _CEILING),)
            for k, start in enumerate(guess)
        ]
        return np.array(list(product(*axes)), dtype=float).reshape(*map(len, axes), -1)

    def _solve(self, data: _Data, grid: Array, thorough: bool) -> tuple[Array, Array]:
        points = grid.reshape(-1, grid.shape[-1])
        size = len(data.within)
        point, replicate = np.zeros(size, dtype=np.int64), np.arange(size)
        if len(points) > 1:
            values = np.array([self._deviance(x[None], data, False)[0] for x in points])
            starts = _local_minima(values.reshape(*grid.shape[:-1], size)).reshape(values.shape)
            if thorough and self.design.cells <= _SMALL_DESIGN:
                starts |= values.argsort(axis=0).argsort(axis=0) < 12
            starts[values.argmin(axis=0), replicate] = True
            point, replicate = np.nonzero(starts)
        searches = data.take(replicate)
        last_x, last_error = points[point], np.empty(len(point))

        def objective(x: Array, rows: Array) -> tuple[Array, Array]:
            value, gradient, last_error[rows] = self._deviance(x, searches.take(rows), True)
            last_x[rows] = x
            return value, gradient

        x, value = minimise(
            objective,
            points[point],
            self._first_hessians(points, point, searches.counts),
            tolerance=_THOROUGH if thorough else _TOLERANCES[self.design.cells > _SMALL_DESIGN],
            ceiling=_CEILING,
        )
        order = np.lexsort((value, replicate))
        best = order[np.searchsorted(replicate[order], np.arange(size))]
        x = np.where(x[best] < 1e-9, 0.0, x[best])
        error = last_error[best]
        if len(stale := np.flatnonzero((x != last_x[best]).any(axis=1))):
            error[stale] = self._deviance(x[stale], data.take(stale), False)[2]
        components = np.vstack([self._ratios(x) * error, error])
        design = self.design
        if sum(design.levels.values()) > design.observations and not design.within_df:
            # With no degrees of freedom of its own, the error too can lie on the boundary.
            components[-1, error < 1e-7 * components.sum(axis=0)] = 0
        solved = np.isfinite(value[best]) & ((x < _CEILING).all(axis=1) | (components[-1] == 0))
        return np.where(solved, components, np.nan), np.where(solved, value[best], np.nan)

    def _ratios(self, x: Array) -> Array:
        return np.ascontiguousarray((np.expm1(x) / self._typical).T)

    def _deviance(self, x: Array, data: _Data, slopes: bool) -> tuple[Array, Array, Array]:
        """The profiled deviance, its gradient if `slopes`, and the error variance."""
        try:
            point = self._point(x, data.counts, slopes)
        except np.linalg.LinAlgError:
            return self._deviance_singly(x, data, slopes)
        squares, scores = self._full.quadratic(point.parts, data.means)
        df = data.counts.sum(axis=0) - self._determinant.fixed_rank
        error = (squares + data.within) / df
        value = point.log_determinant + df * (1 + np.log(2 * np.pi * error))
        if point.traces is None or not slopes:
            return value, x, error
        return value, (point.traces - scores / error).T * np.exp(x) / self._typical, error

    def _point(self, x: Array, counts: Array, slopes: bool) -> _Point:
        key = x[0].tobytes()
        shared = key in self._starts and self._is_own(counts) and bool((x == x[0]).all())
        if shared and (known := self._starts.get(key)):
            return known
        ratios = self._ratios(x[:1] if shared else x)
        parts = own = self._full.factor(ratios, counts)
        if self._determinant is not self._full:
            own = self._determinant.factor(ratios, counts)
        traces = self._determinant.traces(own) if slopes or shared else None
        point = _Point(parts, self._determinant.log_determinant(own, counts), traces)
        if shared:
            self._starts[key] = point
        return point

    def _is_own(self, counts: Array) -> bool:
        return counts.shape[1] == 1 and np.array_equal(counts[:, 0], self.design.n)

    def _deviance_singly(self, x: Array, data: _Data, slopes: bool) -> tuple[Array, Array, Array]:
        """One singular system must not fail the replicates that are solved beside it."""
        if len(x) == 1:
            return data.within * np.nan, x * np.nan, data.within * np.nan
        each = [
            self._deviance(x[r : r + 1], data.take(slice(r, r + 1)), slopes) for r in range(len(x))
        ]
        value, gradient, error = map(np.concatenate, zip(*each, strict=True))
        return value, gradient, error

    def _first_hessians(self, points: Array, point: Array, counts: Array) -> Array:
        """The expected Hessian of the deviance at each search's starting point."""
        if not self._is_own(counts):
            return self._expected_hessian(points[point], counts)
        used, which = np.unique(point, return_inverse=True)
        for x in points[used]:
            if x.tobytes() not in self._hessians:
                self._hessians[x.tobytes()] = self._expected_hessian(x[None], counts)[0]
        return np.array([self._hessians[x.tobytes()] for x in points[used]])[which]

    def _expected_hessian(self, x: Array, counts: Array) -> Array:
        traces, products = self._trace_products(self._determinant, self._ratios(x), counts)
        df = counts.sum(axis=0) - self._determinant.fixed_rank
        profiled = products - traces[:, :, None] * traces[:, None, :] / df[:, None, None]
        slope = np.exp(x) / self._typical
        hessian = np.nan_to_num(profiled * slope[:, :, None] * slope[:, None, :])
        values, vectors = np.linalg.eigh(hessian)
        return np.asarray(vectors * np.maximum(values, 1e-3)[:, None, :] @ vectors.mT)

    @staticmethod
    def _trace_products(system: Elimination, ratios: Array, counts: Array) -> tuple[Array, Array]:
        """tr(P V_i), and tr(P V_i P V_j) as minus its derivative, by the complex step."""
        step = 1e-40
        rows = np.array(
            [
                system.traces(system.factor(ratios + 1j * step * unit[:, None], counts))
                for unit in np.eye(len(ratios))
            ]
        ).transpose(2, 0, 1)
        return rows[:, 0].real, -(rows.imag + rows.imag.mT) / (2 * step)

    def _information(self, system: Elimination, ratios: Array, counts: Array) -> Array:
        """tr(P V_i P V_j) with the error included, whose entries follow from P H P = P."""
        traces, products = self._trace_products(system, ratios, counts)
        gamma = ratios.T
        mixed = traces - np.einsum("rij,rj->ri", products, gamma)
        df = counts.sum(axis=0) - system.fixed_rank
        result = np.empty((len(gamma), len(ratios) + 1, len(ratios) + 1))
        result[:, :-1, :-1] = products
        result[:, -1, :-1] = result[:, :-1, -1] = mixed
        result[:, -1, -1] = df - (gamma * (traces + mixed)).sum(axis=1)
        return result


def _local_minima(values: Array) -> Array:
    """Grid points that are lower than their neighbours along every axis but the last."""
    lowest = np.isfinite(values)
    for axis in range(values.ndim - 1):
        along, marks = np.moveaxis(values, axis, 0), np.moveaxis(lowest, axis, 0)
        marks[:-1] &= along[:-1] <= along[1:]
        marks[1:] &= along[1:] < along[:-1]
    return lowest
