"""The fit of one group of observations, by every method that was asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...inputs.table import Table
from ...stats.arrays import Array
from ...stats.designs.design import Design
from ...stats.designs.model import Model
from ...stats.designs.pattern import tabulate
from ...stats.estimators.methods import require_feasible
from ...stats.estimators.protocol import Fit
from ...stats.inference import fitting
from ...stats.inference.fitting import Response


@dataclass(frozen=True, eq=False)
class Group:
    """`key` has its value in each column that the data are split by, and is empty if none."""

    key: Mapping[str, str]
    design: Design
    mean: float
    response: Response
    second: Response | None
    fits: Mapping[str, Fit]

    @staticmethod
    def title_of(key: Mapping[str, str]) -> str:
        return ", ".join(f"{column} = {value}" for column, value in key.items())

    @property
    def title(self) -> str:
        return self.title_of(self.key)


def fit_group(
    key: Mapping[str, str], table: Table, rows: Array | slice, model: Model, methods: Sequence[str]
) -> Group:
    factors = table.factors[: len(model.factors)]
    codes = np.column_stack([factor.codes[rows] for factor in factors]).astype(np.int64)
    labels = [factor.labels for factor in factors]
    pattern, cell = tabulate(codes, np.ones(len(codes), dtype=int), labels)
    design = Design(model, pattern)
    if len(single := design.unreplicated()) == 1 < len(model.random):
        design = Design(model.without(single[0]), pattern)
    require_feasible(design, methods)
    numbers = table.numbers[rows]
    response, *second = (fitting.reduce_response(design, cell, each) for each in numbers.T)
    fits = {method: fitting.fit(design, method, response) for method in methods}
    return Group(key, design, float(numbers[:, 0].mean()), response, next(iter(second), None), fits)
