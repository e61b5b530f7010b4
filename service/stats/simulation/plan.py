"""Everything that is needed to compute any batch of one scenario."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..arrays import Array
from ..sampling.power_residue import Segment
from ..sampling.scenario import Scenario
from ..sampling.streams import Scheme
from .bins import Intervals
from .distributions import Distribution, distributions
from .replicates import Simulator, replicate_seconds
from .tally import Tally
from .targets import Target


@dataclass(frozen=True, eq=False)
class ScenarioPlan:
    scenario: Scenario
    targets: Sequence[Target]
    scales: Sequence[float]
    intervals: Intervals
    scheme: Scheme
    seed: int
    segments: Sequence[Segment] = ()

    def edges(self, target: int) -> Array:
        return self.intervals.edges(self.targets[target].true_value, self.scales[target])

    def simulate(self, start: int, stop: int) -> list[Tally]:
        simulator = Simulator(self.scenario, self.scheme, self.seed, self.segments)
        return simulator.tallies(self.targets, self.scales, self.intervals, start, stop)

    def distributions(self) -> list[Distribution | None]:
        return distributions(self.scenario, self.targets, self.scales, self.intervals)

    def replicate_seconds(self) -> float:
        return replicate_seconds(self.scenario, self.scheme, len(self.targets))
