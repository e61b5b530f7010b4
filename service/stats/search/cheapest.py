"""The cheapest design that meets a target, by searching at one budget after another."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from .catalogue import Layout
from .exchange import Ranked
from .finder import Found

_ROUNDS = 60


class Target(Protocol):
    def shortfalls(self, designs: Sequence[Ranked]) -> list[float]:
        """Of the first few: about the multiple of its cost that is needed. At most 1 meets it."""


@dataclass(frozen=True)
class Precision:
    log_variance: float

    def shortfalls(self, designs: Sequence[Ranked]) -> list[float]:
        return [math.exp(min(each.value - self.log_variance - 1e-9, 50)) for each in designs]


class Estimable:
    def shortfalls(self, designs: Sequence[Ranked]) -> list[float]:
        return [1.0] * len(designs)


def just_under(cost: float) -> float:
    return cost * (1 - 1e-9)


def cheapest(
    search: Callable[[float, list[Layout]], Found],
    target: Target,
    budget: float,
    most: float,
    met: Sequence[Ranked] = (),
) -> Found:
    """Those that meet the target, cheapest first, from a first `budget` up to the `most`.

    `met` are known to meet it. The search ends when it fails just under the least cost, and `among`
    then counts the cheaper designs if all of them were judged.
    """
    passing, failed, growth = list(met), 0.0, 1.1
    known = [each.layout for each in met]
    for _ in range(_ROUNDS):
        found = search(budget, known)
        designs = [each for each in found.designs if not each.excess]
        judged = list(zip(target.shortfalls(designs), designs, strict=False))
        passing += (good := [each for shortfall, each in judged if shortfall <= 1])
        passing.sort(key=lambda each: (each.cost, each))
        known = [each.layout for each in (*passing[:4], *designs[:4])]
        top = just_under(passing[0].cost) if passing else most
        if not good and budget >= top:
            # The best few settle it where the ranking is by the target's own measure.
            settled = len(judged) == len(designs)
            return Found(list(dict.fromkeys(passing)), found.among if settled else None)
        expected = min((shortfall * each.cost for shortfall, each in judged), default=0)
        if good:
            budget = min(max(expected, failed + (top - failed) / 3 * bool(failed)), top)
        else:
            failed, growth = budget, min(growth**2, 10)
            budget = top if passing else min(max(expected, growth * budget), top)
    return Found(list(dict.fromkeys(passing)))
