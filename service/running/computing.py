"""Computing a batch. This needs no database, so it can be done in another process."""

from dataclasses import dataclass
from typing import Any

from ..errors import InputError
from ..inputs.plugins import load_plugins
from ..stats.rage.estimators import UnknownEstimatorError
from ..stats.rage.experiment import Experiment
from ..stats.simulation import distributions as exact
from ..stats.simulation.plan import ScenarioPlan


@dataclass(frozen=True)
class Job:
    """Replicates `start` ≤ r < `stop`; with none, the scenario's exact distributions."""

    subject: ScenarioPlan | Experiment
    start: int
    stop: int

    def seconds(self) -> float:
        if isinstance(self.subject, ScenarioPlan) and self.start == self.stop:
            return exact.cost(self.subject.scenario).seconds
        return (self.stop - self.start) * self.subject.replicate_seconds()

    def compute(self, plugins: tuple[str, ...]) -> Any:
        if isinstance(self.subject, Experiment):
            return self.subject.run(estimators(self.subject, plugins), self.start, self.stop)
        if self.start == self.stop:
            return self.subject.distributions()
        return self.subject.simulate(self.start, self.stop)


def estimators(experiment: Experiment, plugins: tuple[str, ...]) -> Any:
    try:
        return experiment.resolve(load_plugins(plugins))
    except UnknownEstimatorError as error:
        raise InputError(f"{error} (your own must be loaded with --plugin)") from None
