"""Textbook calculations with matrices of side N, which share no code with the product."""

from itertools import pairwise

import numpy as np
from scipy import integrate, optimize


def projection(*columns):
    matrix = np.hstack(columns)
    return matrix @ np.linalg.pinv(matrix, rcond=1e-10)


class Dense:
    """`rows` has a row of level codes per observation; terms are tuples of its columns."""

    def __init__(self, rows, random, fixed=()):
        self.size = len(rows)
        self.z = [self._incidence(rows, term) for term in random]
        self.x = np.hstack([np.ones((self.size, 1)), *(self._incidence(rows, t) for t in fixed)])
        self.v = [z @ z.T for z in self.z] + [np.eye(self.size)]

    @classmethod
    def of(cls, design):
        model, pattern = design.model, design.pattern
        random, fixed = (
            [[model.factors.index(factor) for factor in term] for term in terms]
            for terms in (model.random, model.fixed)
        )
        return cls(np.repeat(pattern.codes, pattern.n, axis=0), random, fixed)

    @staticmethod
    def _incidence(rows, term):
        level = np.unique(rows[:, list(term)], axis=0, return_inverse=True)[1].ravel()
        return np.eye(level.max() + 1)[level]

    def covariance(self, components):
        return sum(value * v for value, v in zip(components, self.v, strict=True))

    def forms(self, method):
        """The matrix A of each component's estimate y'Ay."""
        identity, mean = np.eye(self.size), projection(self.x[:, :1])
        if method == "henderson3":
            fits = [projection(self.x, *self.z[:k]) for k in range(len(self.v))]
            sums = np.diff([*fits, identity], axis=0)
        elif method in ("mivque0", "minque1"):
            return self.minque(np.append(np.full(len(self.z), method == "minque1"), 1.0))
        else:
            sums = [projection(z) - mean for z in self.z] + [identity - mean]
        if method == "henderson2":
            full = np.hstack([self.x, *self.z])
            fixed = self.x @ np.linalg.pinv(full, rcond=1e-10)[: self.x.shape[1]]
            sums = [(identity - fixed).T @ each @ (identity - fixed) for each in sums[:-1]]
            sums.append(identity - projection(full))
        expectation = [[np.sum(each * v) for v in self.v] for each in sums]
        return np.tensordot(np.linalg.inv(expectation), sums, 1)

    def minque(self, prior, restricted=True):
        p = self._precision(prior)[restricted]
        sums = [p @ v @ p for v in self.v]
        return np.tensordot(np.linalg.inv([[np.sum(a * v) for v in self.v] for a in sums]), sums, 1)

    def kurtosis_term(self, a, components, kurtoses):
        each = zip([*self.z, np.eye(self.size)], components, kurtoses, strict=True)
        return sum(k * value**2 * ((z.T @ a @ z).diagonal() ** 2).sum() for z, value, k in each)

    def variances(self, method, components):
        v = self.covariance(components)
        return np.array([2 * np.trace(a @ v @ a @ v) for a in self.forms(method)])

    def _precision(self, components):
        inverse = np.linalg.inv(self.covariance(components))
        x = np.linalg.svd(self.x, full_matrices=False)[0][:, : np.linalg.matrix_rank(self.x)]
        inner = x.T @ inverse @ x
        return inverse, inverse - inverse @ x @ np.linalg.solve(inner, x.T @ inverse), inner

    def large_sample_covariance(self, method, components):
        p = self._precision(components)[method == "reml"]
        information = [[np.trace(p @ a @ p @ b) / 2 for a in self.v] for b in self.v]
        return np.linalg.inv(information)

    def large_sample_variances(self, method, components):
        return self.large_sample_covariance(method, components).diagonal()

    def criterion(self, method, y, components):
        """−2 log likelihood, but for a constant."""
        _, p, inner = self._precision(components)
        value = np.linalg.slogdet(self.covariance(components))[1] + y @ p @ y
        return value + (np.linalg.slogdet(inner)[1] if method == "reml" else 0)

    def best_criterion(self, method, y, rng, starts=6):
        bounds = [(0, None)] * len(self.z) + [(1e-6, None)]
        return min(
            optimize.minimize(
                lambda values: self.criterion(method, y, values),
                y.var() * rng.dirichlet(np.ones(len(self.v))) + 1e-3,
                bounds=bounds,
                method="L-BFGS-B",
            ).fun
            for _ in range(starts)
        )


def imhof(weights, x):
    """P(Σ w χ²(1) ≤ x), by adaptive quadrature of Imhof's integral. It needs many weights."""
    scale = np.sqrt(2 * weights @ weights)
    weights, x = weights / scale, x / scale

    def integrand(u):
        angle = (np.arctan(weights * u).sum() - x * u) / 2
        return np.sin(angle) / u * np.exp(-np.log1p((weights * u) ** 2).sum() / 4)

    ends = [0, *np.geomspace(1, 3000, 40)]
    pieces = pairwise(ends)
    return 0.5 - sum(integrate.quad(integrand, *each, limit=200)[0] for each in pieces) / np.pi
