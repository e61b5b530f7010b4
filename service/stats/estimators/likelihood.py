"""The ML or REML deviance of a design, and its derivatives.

With ratios γ = σ/σ_e the data have covariance σ_e·H, and the deviance, −2 log likelihood, is

    D = L(γ) + ν·log(2π σ_e) + Q(γ)/σ_e,    Q = y'Py.

For ML, L = log|H| and ν = N. For REML, L = log|H| + log|X'H⁻¹X| and ν = N − rank X.

Searches run in x = log(1 + m·γ), where m is the typical size of a term's levels: there the
deviance is nearly quadratic, and the boundary is x = 0.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..designs.design import Design, inestimable
from ..designs.model import MEAN
from .elimination import Elimination, Factorisation

CEILING = 32.0  # of x
_CHUNK_ENTRIES = 1 << 17


@dataclass(frozen=True)
class Data:
    """Cell means and within-cell sums of squares, a column per replicate."""

    means: Array
    within: Array
    counts: Array  # one column if the replicates share it

    def take(self, columns: Array | slice) -> "Data":
        counts = self.counts if self.counts.shape[1] == 1 else self.counts[:, columns]
        return Data(self.means[:, columns], self.within[columns], counts)


@dataclass(frozen=True)
class Point:
    """The part of the deviance at some γ that does not depend on the data."""

    parts: Factorisation
    log_determinant: Array  # L
    traces: Array  # ∂L/∂γ


@dataclass(frozen=True)
class Terms:
    """L and Q with their derivatives, a column per replicate; NaN where H is singular."""

    log_determinant: Array
    traces: Array  # ∂L/∂γ
    squares: Array  # Q
    scores: Array  # −∂Q/∂γ


class Likelihood:
    def __init__(self, design: Design, restricted: bool) -> None:
        self.design = design
        self._full = Elimination(design, (MEAN, *design.model.fixed))
        self._determinant = self._full if restricted else Elimination(design, ())
        self.side = self._full.side  # of the dense system
        self.entries = self._full.entries  # in memory for each replicate
        self.chunk = max(1, _CHUNK_ENTRIES // self.entries)  # replicates to solve together
        totals = [design.totals(term) for term in design.model.random]
        self.typical = np.array([each @ each / design.observations for each in totals])  # m
        self.counts = design.n[:, None]

    def df(self, counts: Array) -> Array:
        """ν."""
        return np.asarray(counts.sum(axis=0) - self._determinant.fixed_rank)

    def ratios(self, x: Array) -> Array:
        """γ, a column for each row of x."""
        return np.ascontiguousarray((np.expm1(x) / self.typical).T)

    def position(self, components: Array) -> Array:
        """x, a row for each column of components."""
        return np.asarray(np.log1p(self.typical * (components[:-1] / components[-1]).T))

    def point(self, ratios: Array, counts: Array, slopes: bool = True) -> Point:
        parts = own = self._full.factor(ratios, counts)
        if self._determinant is not self._full:
            own = self._determinant.factor(ratios, counts)
        traces = self._determinant.traces(own) if slopes else ratios * np.nan
        return Point(parts, self._determinant.log_determinant(own, counts), traces)

    def terms_at(self, point: Point, data: Data) -> Terms:
        squares, scores = self._full.quadratic(point.parts, data.means)
        return Terms(point.log_determinant, point.traces, squares + data.within, scores)

    def terms(self, ratios: Array, data: Data, slopes: bool = True) -> Terms:
        try:
            return self.terms_at(self.point(ratios, data.counts, slopes), data)
        except np.linalg.LinAlgError:
            if ratios.shape[1] == 1:
                nothing = data.within * np.nan
                return Terms(nothing, ratios * nothing, nothing, ratios * nothing)
        # One singular system must not fail the replicates that are solved beside it.
        each = [
            self.terms(ratios[:, r : r + 1], data.take(slice(r, r + 1)), slopes)
            for r in range(ratios.shape[1])
        ]
        return Terms(
            np.hstack([own.log_determinant for own in each]),
            np.hstack([own.traces for own in each]),
            np.hstack([own.squares for own in each]),
            np.hstack([own.scores for own in each]),
        )

    def require_estimable(self) -> None:
        """Refuse a design whose error contrasts carry no information on some component."""
        names = self.design.model.components
        sizes = [self.design.totals(term) for term in self.design.model.random]
        norms = np.sqrt(np.append([each @ each for each in sizes], self.design.observations))
        information = self._information(self._full, np.zeros((len(names) - 1, 1)))[0]
        information /= np.outer(norms, norms)
        order = [len(names) - 1, *range(len(names) - 1)]
        for count, k in enumerate(order, start=1):
            if np.linalg.eigvalsh(information[np.ix_(order[:count], order[:count])])[0] < 1e-12:
                inestimable(names[k], "the design cannot tell it from the other terms")

    def information(self, ratios: Array) -> Array:
        """σ_e²·tr(P V_i P V_j) for each column of ratios: σ_e² times the expected ∂²D/∂θ²."""
        pieces = (ratios[:, i : i + self.chunk] for i in range(0, ratios.shape[1], self.chunk))
        return np.vstack([self._information(self._determinant, each) for each in pieces])

    def profiled_hessian(self, x: Array, counts: Array) -> Array:
        """The expected ∂²D/∂x² with σ_e at its best, made safely positive definite.

        In γ it is tr(P V_i P V_j) − tr(P V_i)·tr(P V_j)/ν, and ∂γ/∂x = eˣ/m.
        """
        traces, products = _trace_products(self._determinant, self.ratios(x), counts)
        df = self.df(counts)
        profiled = products - traces[:, :, None] * traces[:, None, :] / df[:, None, None]
        slope = np.exp(x) / self.typical
        hessian = np.nan_to_num(profiled * slope[:, :, None] * slope[:, None, :])
        values, vectors = np.linalg.eigh(hessian)
        return np.asarray(vectors * np.maximum(values, 1e-3)[:, None, :] @ vectors.mT)

    def _information(self, system: Elimination, ratios: Array) -> Array:
        """tr(P V_i P V_j). The error's entries follow from P H P = P and H = I + Σ γ_j V_j:

        tr(P V_i P) = tr(P V_i) − Σ_j γ_j tr(P V_i P V_j)
        tr(P P) = ν − Σ_i γ_i (tr(P V_i) + tr(P V_i P))
        """
        traces, products = _trace_products(system, ratios, self.counts)
        gamma = ratios.T
        mixed = traces - np.einsum("rij,rj->ri", products, gamma)
        df = self.design.observations - system.fixed_rank
        result = np.empty((len(gamma), len(ratios) + 1, len(ratios) + 1))
        result[:, :-1, :-1] = products
        result[:, -1, :-1] = result[:, :-1, -1] = mixed
        result[:, -1, -1] = df - (gamma * (traces + mixed)).sum(axis=1)
        return result


def _trace_products(system: Elimination, ratios: Array, counts: Array) -> tuple[Array, Array]:
    """tr(P V_i), and tr(P V_i P V_j) = −∂tr(P V_i)/∂γ_j, by f'(γ) = Im f(γ + ih)/h."""
    step = 1e-40
    rows = np.array(
        [
            system.traces(system.factor(ratios + 1j * step * unit[:, None], counts))
            for unit in np.eye(len(ratios))
        ]
    ).transpose(2, 0, 1)
    return rows[:, 0].real, -(rows.imag + rows.imag.mT) / (2 * step)
