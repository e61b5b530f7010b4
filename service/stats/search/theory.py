"""Each method's covariance matrix, from sums over a design's strata.

The sums add over blocks too, so a design that is made of known blocks costs almost nothing.
"""

from collections.abc import Callable
from math import prod
from typing import Protocol

import numpy as np

from ..arrays import Array
from .strata import Strata

_SINGULAR = 1e11  # an entry in the inverse of a matrix whose own entries are at most 1


class Theory(Protocol):
    """A method at several `points`, each a row of true components."""

    points: Array

    def sums(self, strata: Strata) -> Array:
        """A row for each stratum."""

    def covariance(self, sums: Array) -> Array:
        """[design, point, component, component], and NaN if some component cannot be estimated."""


class Reml:
    """Twice the inverse of tr(P V_i P V_j).

    With Q for P without the mean, f = Q·1 and M = 1'f, P = Q − f f'/M. So that trace is

        tr(Q V_i Q V_j) − 2·f'V_i Q V_j f/M + (f'V_i f)(f'V_j f)/M².

    Fixed terms hold the mean, and leave f = 0. All components can be estimated if the matrix is
    regular at V = I, which is added as a last point.
    """

    def __init__(self, points: Array) -> None:
        self.points = points
        self._ratios = np.vstack([points / points[:, -1:], np.eye(points.shape[1])[-1]])
        p, k = self._ratios.shape
        self._shapes = [(p, k, k), (p, k, k), (p, k), (p,), (k,)]

    def sums(self, strata: Strata) -> Array:
        each, fixed = strata.covariances, strata.projection(fixed=True)[:, None]
        rest = strata.identity[:, None] - fixed
        v = np.einsum("pk,bkij->bpij", self._ratios, each)
        q = np.linalg.inv(rest @ v @ rest + fixed) - fixed
        qv = q[:, :, None] @ each[:, None]
        ones = strata.ones * (not strata.fixed.shape[1])
        f = np.einsum("bpij,bj->bpi", q, ones)
        vf = np.einsum("bkij,bpj->bpki", each, f)
        return _pack(
            _traces(qv),
            vf @ q @ vf.mT,
            np.einsum("bpki,bpi->bpk", vf, f),
            np.einsum("bpi,bi->bp", f, ones),
            np.einsum("bkij,bkij->bk", each, each),
        )

    def covariance(self, sums: Array) -> Array:
        traces, thrice, twice, m, norms = _unpack(sums, self._shapes)
        m = np.where(m > 0, m, 1)[..., None, None]
        inverse = _inverse(traces - 2 * thrice / m + twice[..., None] * twice[..., None, :] / m**2)
        scaled = inverse[:, -1] * np.sqrt(norms[:, :, None] * norms[:, None, :])
        estimable = np.abs(scaled).max(axis=(1, 2)) < _SINGULAR
        result = 2 * self.points[:, -1, None, None] ** 2 * inverse[:, :-1]
        return np.where(estimable[:, None, None, None], result, np.nan)


class Forms:
    """Quadratic forms B_j in some strata, of which the first still lacks its correction a a'/N.

    They are given as totals, each of which has the one before it taken off. `overlap` counts
    dimensions of which the method allows a design only one.
    """

    def __init__(self, totals: list[Array], mean: Array, overlap: Array | None = None) -> None:
        self.matrices = np.diff(np.stack(totals, axis=1), axis=1, prepend=0)
        self.mean = mean  # a
        self.overlap = np.zeros(len(mean)) if overlap is None else overlap


def _method1(strata: Strata) -> Forms:
    own = [strata.projection([k]) for k in range(strata.random.shape[1])]
    return Forms([*own, strata.identity], strata.ones)


def _method2(strata: Strata) -> Forms:
    """Method 1's forms of L·y, where L = I − X(X'RX)⁻X'R and R is what the random terms leave."""
    terms = range(strata.random.shape[1])
    x, z = strata.projection(fixed=True), strata.projection(terms)
    full, rest = strata.projection(terms, fixed=True), strata.identity - z
    values, vectors = np.linalg.eigh(x @ rest @ x)
    solved = vectors / np.where(values > 1e-10, values, np.inf)[:, None, :] @ vectors.mT
    adjust = strata.identity - solved @ rest
    own = [adjust.mT @ strata.projection([k]) @ adjust for k in terms]
    mean = np.einsum("bi,bij->bj", strata.ones, adjust)
    return Forms([*own, own[-1] + strata.identity - full], mean, np.einsum("bii->b", x + z - full))


def _method3(strata: Strata) -> Forms:
    fixed = strata.projection(fixed=True)
    fits = [strata.projection(range(k + 1), fixed=True) for k in range(strata.random.shape[1])]
    mean = strata.ones * (not strata.fixed.shape[1])
    return Forms([each - fixed for each in (*fits, strata.identity)], mean)


FORMS: dict[str, Callable[[Strata], Forms]] = {
    "henderson1": _method1,
    "henderson2": _method2,
    "henderson3": _method3,
}


class Quadratic:
    """With A_j = B_j − d_j·a a'/N, where d = (1, 0, …), and C_jk = tr(A_j V_k), it is C⁻¹ S C⁻ᵀ:

    S_jl = 2·[tr(B_j V B_l V) − (d_j·a'V B_l V a + d_l·a'V B_j V a)/N + d_j·d_l·(a'V a/N)²]
    """

    def __init__(self, forms: Callable[[Strata], Forms], points: Array) -> None:
        self.forms, self.points = forms, points
        p, k = points.shape
        self._shapes = [(k, k), (k,), (), (), (p, k, k), (p, k)]

    def sums(self, strata: Strata) -> Array:
        forms, each = self.forms(strata), strata.covariances
        v = np.einsum("pk,bkij->bpij", self.points, each)
        va = np.einsum("bpij,bj->bpi", v, forms.mean)
        return _pack(
            np.einsum("bjxy,bkxy->bjk", forms.matrices, each),
            np.einsum("bx,bkxy,by->bk", forms.mean, each, forms.mean),
            np.einsum("bx,bx->b", strata.ones, strata.ones),
            forms.overlap,
            _traces(forms.matrices[:, None] @ v[:, :, None]),
            np.einsum("bpx,bjxy,bpy->bpj", va, forms.matrices, va),
        )

    def solver(self, sums: Array) -> Array:
        """C⁻¹."""
        expectation, mean, n, overlap, *_ = _unpack(sums, self._shapes)
        expectation = expectation.copy()
        expectation[:, 0] -= mean / n[:, None]
        inverse = _inverse(expectation)
        estimable = (np.abs(inverse).max(axis=(1, 2)) * n < _SINGULAR) & (overlap < 1.5)
        return np.where(estimable[:, None, None], inverse, np.nan)

    def covariance(self, sums: Array) -> Array:
        _, mean, n, _, traces, shared = _unpack(sums, self._shapes)
        s, shared = traces.copy(), shared / n[:, None, None]
        s[:, :, 0, :] -= shared
        s[:, :, :, 0] -= shared
        s[:, :, 0, 0] += (mean @ self.points.T / n[:, None]) ** 2
        inverse = self.solver(sums)[:, None]
        return np.asarray(2 * inverse @ s @ inverse.mT)


def theory(method: str, points: Array) -> Theory:
    return Reml(points) if method == "reml" else Quadratic(FORMS[method], points)


def _traces(matrices: Array) -> Array:
    """tr(M_i M_j), for the matrices along the third axis from the end."""
    flat = (*matrices.shape[:-2], -1)
    return np.asarray(matrices.reshape(flat) @ matrices.mT.reshape(flat).mT)


def _inverse(matrices: Array) -> Array:
    """NaN for those that are singular."""
    regular = (np.linalg.slogdet(matrices)[0] != 0)[..., None, None]
    inverse = np.linalg.inv(np.where(regular, matrices, np.eye(matrices.shape[-1])))
    return np.where(regular, inverse, np.nan)


def _pack(*arrays: Array) -> Array:
    return np.hstack([each.reshape(len(each), -1) for each in arrays])


def _unpack(rows: Array, shapes: list[tuple[int, ...]]) -> list[Array]:
    parts = np.split(rows, np.cumsum([prod(shape) for shape in shapes[:-1]]), axis=1)
    return [part.reshape(len(rows), *shape) for part, shape in zip(parts, shapes, strict=True)]
