"""The replicate loop: draw, estimate by every method, tally."""

import math
from collections.abc import Sequence

import numpy as np

from .arrays import Array
from .intervals import Intervals
from .likelihood import Likelihood
from .methods import QUADRATIC, estimator
from .power_residue import Segment
from .quadratic import QuadraticEstimator
from .sampling import Block, Sampler
from .scenario import Scenario, Target
from .streams import Scheme
from .tally import Estimates, Tally, tally

_VALUES_IN_MEMORY = 1 << 21
_PILOT_REPLICATES = 1000


class Simulator:
    def __init__(
        self, scenario: Scenario, scheme: Scheme, seed: int, segments: Sequence[Segment] = ()
    ) -> None:
        self._scenario = scenario
        self._sampler = Sampler(scenario, scheme, seed, segments)
        self._solvers = {name: estimator(scenario.design, name) for name in scenario.methods}

    def tallies(
        self,
        targets: Sequence[Target],
        scales: Sequence[float],
        intervals: Intervals,
        start: int,
        stop: int,
    ) -> list[Tally]:
        """A tally per target of the replicates `start` ≤ r < `stop`."""
        size, df = self._sampler.size, self._scenario.design.within_df
        step = size * max(1, _VALUES_IN_MEMORY // (len(targets) * size))
        totals: list[Tally] = []
        for first in range(start, stop, step):
            found = self.estimates(targets, first, min(first + step, stop))
            new = [
                tally(each, df, t.true_value, scale, intervals.standard_edges(t.true_value, scale))
                for each, t, scale in zip(found, targets, scales, strict=True)
            ]
            totals = [a + b for a, b in zip(totals, new, strict=True)] if totals else new
        return totals

    def estimates(self, targets: Sequence[Target], start: int, stop: int) -> list[Estimates]:
        """Each target's estimates in the replicates `start` ≤ r < `stop`."""
        size = self._sampler.size
        methods = {target.method for target in targets}
        blocks = [
            self._reduce(
                self._sampler.draw(index, slice(max(start - index * size, 0), stop - index * size)),
                methods,
            )
            for index in range(start // size, (stop - 1) // size + 1)
        ]
        reduced = {key: np.hstack([block[key] for block in blocks]) for key in blocks[0]}
        del blocks
        components = {method: self._components(method, reduced) for method in methods}
        return [self._estimates(target, reduced, components[target.method]) for target in targets]

    def _reduce(self, block: Block, methods: set[str]) -> dict[str, Array]:
        """Boil a block down to a few rows: z for quadratic methods, the estimates for others."""
        scenario, u = self._scenario, block.u
        result = {"chi": block.chi}
        totals = scenario.design.level_totals(u) if methods & QUADRATIC.keys() else u
        for method in methods:
            solver = self._solvers[method]
            if isinstance(solver, Likelihood):
                unit = scenario.components[-1]
                means = u / np.sqrt(scenario.design.n * unit)[:, None]
                found = solver.solve(means, block.chi, scenario.components)
                result[method] = unit * found.components
                continue
            result[method] = solver.weights @ solver.products(u, totals, u, totals)
            if block.second_u is not None and block.second_chi is not None:
                other = scenario.design.level_totals(block.second_u)
                products = solver.products(u, totals, block.second_u, other)
                result[f"cov {method}"] = solver.weights @ products
                result["second chi"] = block.second_chi
        return result

    def _components(self, method: str, reduced: dict[str, Array]) -> Array:
        solver = self._solvers[method]
        if isinstance(solver, Likelihood):
            return reduced[method]
        slopes = solver.within * self._scenario.components[-1]
        return np.asarray(reduced[method] + slopes[:, None] * reduced["chi"])

    def _estimates(self, target: Target, reduced: dict[str, Array], components: Array) -> Estimates:
        scenario, solver, k = self._scenario, self._solvers[target.method], target.index
        if target.quadratic and not target.variance:  # only rounding error would vary
            return Estimates(np.full(len(reduced["chi"]), target.true_value))
        if target.family == "ratio":
            return Estimates(scenario.ratios[k].of(components))
        if not isinstance(solver, QuadraticEstimator):
            return Estimates(components[k])
        if target.family == "variance":
            return Estimates(solver.unbiased_variance(components, k))
        if target.family == "component":
            slope = solver.within[k] * scenario.components[-1]
            return Estimates(components[k], reduced[target.method][k], slope)
        # The within-cell sum of products is a difference of two χ²; condition on the larger.
        assert scenario.second is not None
        cross = scenario.covariances[-1]
        spread = math.sqrt(scenario.components[-1] * scenario.second.components[-1])
        spread = math.copysign(spread, cross)
        slope, other = solver.within[k] * np.array([cross + spread, cross - spread]) / 2
        z = reduced[f"cov {target.method}"][k] + other * reduced["second chi"]
        return Estimates(z + slope * reduced["chi"], z, slope)


def scales(scenario: Scenario, targets: Sequence[Target], seed: int) -> list[float]:
    """The standard error that each target's intervals are measured in.

    Where theory gives none, a pilot run with streams of its own does. An estimate that cannot
    vary takes the size of the components.
    """
    known = [math.sqrt(target.variance or 0) for target in targets]
    unknown = [i for i, target in enumerate(targets) if target.variance is None]
    if unknown:
        simulator = Simulator(scenario, Scheme(), seed + (1 << 256))
        pilot = simulator.estimates([targets[i] for i in unknown], 0, _PILOT_REPLICATES)
        for i, estimates in zip(unknown, pilot, strict=True):
            if size := targets[i].true_value:
                known[i] = size * float(np.std(estimates.values / size, ddof=1))
    total = float(scenario.components.sum())
    fallback = {"component": total, "covariance": total, "variance": total**2, "ratio": 1.0}
    return [scale or fallback[t.family] for scale, t in zip(known, targets, strict=True)]


def replicate_seconds(scenario: Scenario, scheme: Scheme, targets: int) -> float:
    """A rough cost of one replicate. It only sizes batches, so no result depends on it."""
    design = scenario.design
    levels = sorted(design.levels[term] for term in design.columns)
    border, block = sum(levels[:-1]), levels[-1]
    per_normal = {"native": 18, "sum": 100}.get(scheme.normal, 40)
    nanoseconds = per_normal * (design.cells + sum(levels)) * (2 if scenario.second else 1)
    nanoseconds += 80 * targets + (1000 if scheme.digits else 0)
    for method in scenario.methods:
        if method in QUADRATIC:
            nanoseconds += design.cells + (0 if method == "henderson1" else border**2 // 4)
        else:
            step = 500 + 40 * design.cells + border * (15 * block + 60 * border + border**2 // 8)
            nanoseconds += step * (4 + 3 * len(design.model.random))
    return nanoseconds * 1e-9
