"""What a fit found, as tables and as text."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ...inputs.table import Table
from ...report.text import frame_text, paragraph
from ...stats.designs.model import term_name
from .arguments import Arguments
from .group import Group
from .study import write_study
from .tables import anova_table, components_table

_FLAGS = {
    "negative": "negative: kept as found, but taken as 0 for se and percent.",
    "boundary": "boundary: the best fit is at exactly 0, where se is only a rough guide.",
}


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """What `varcomp.fit` found.

    `components` has a row per method and component. `anova` has the sums of squares of
    Henderson's methods, with their expectations. `deviance` is −2 log likelihood, by method.
    With `by`, the tables start with those columns, and `deviance` is keyed by (value, …, method).
    `rows_used` counts observations, and `rows_dropped` those that had a missing value.
    """

    components: pd.DataFrame
    anova: pd.DataFrame
    deviance: dict[Any, float]
    rows_used: int
    rows_dropped: int
    _groups: Sequence[Group] = field(kw_only=True)
    _reading: Sequence[str] = field(kw_only=True)

    def __repr__(self) -> str:
        parts, by = (
            ["\n".join(paragraph(line, indent="  ") for line in self._reading)],
            len(self._groups[0].key),
        )
        for group in self._groups:
            understood = "\n".join(paragraph(line, indent="  ") for line in _understood(group))
            parts[-1] += ("\n\n" if by else "\n") + understood
            parts.append(frame_text(_own(self.components, group)))
        flags = [text for flag, text in _FLAGS.items() if flag in set(self.components["flag"])]
        guide = ["se: standard error. percent: share of the total variance.", *flags]
        parts.append("\n".join(map(paragraph, guide)))
        for group in self._groups:
            for method, own in _own(self.anova, group).groupby("method", sort=False):
                whose = ", ".join(filter(None, [str(method), group.title]))
                heading = f"Sums of squares for {whose}, and the expectation of each sum"
                parts.append(f"{paragraph(heading)}\n{frame_text(own.drop(columns='method'))}")
        return "\n\n".join(parts)

    def write_study(self, path: str | os.PathLike[str], force: bool = False) -> None:
        """Write a study of this design at the first method's estimates, and its cells beside it."""
        write_study(self._groups, Path(path), force)


def assemble(groups: Sequence[Group], table: Table, keys: Arguments) -> FitResult:
    used = sum(group.design.observations for group in groups)
    unit = "rows" if table.stacked == 1 else "observations"
    reading = [f"{used:,} {unit} used, {table.dropped:,} dropped for missing values"]
    left_out = list(table.left_out)
    if unfitted := len(table.lines) - used:
        left_out.append(f"{unfitted:,} {unit} of groups that cannot be fitted")
    if left_out:
        reading.append(f"Left out: {'; '.join(left_out)}")
    response = table.names[0]
    if table.stacked > 1:
        meaning = f"the levels of {keys.across}" if keys.across else "repeats"
        response += f", {table.stacked:,} columns taken as {meaning}"
    return FitResult(
        joined(groups, [components_table(group, keys) for group in groups]),
        joined(groups, [anova_table(group) for group in groups]),
        {
            (*group.key.values(), method) if group.key else method: found.deviance
            for group in groups
            for method, found in group.fits.items()
            if found.deviance is not None
        },
        used,
        table.dropped,
        _groups=groups,
        _reading=[*reading, f"Response: {response}"],
    )


def joined(groups: Sequence[Group], tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One table that starts with the groups' columns. One whose name is taken gets "by_"."""
    whole = pd.concat(tables, ignore_index=True)
    for position, column in enumerate(groups[0].key):
        values = [g.key[column] for g, own in zip(groups, tables, strict=True) for _ in own.index]
        whole.insert(position, f"by_{column}" if column in whole else column, values)
    return whole


def _own(table: pd.DataFrame, group: Group) -> pd.DataFrame:
    by = len(group.key)
    return table[(table.iloc[:, :by] == list(group.key.values())).all(axis=1)].iloc[:, by:]


def _understood(group: Group) -> Iterator[str]:
    design, model = group.design, group.design.model
    if group.key:
        yield f"{group.title}: {design.observations:,} observations"
    yield f"Fixed terms: {', '.join(map(term_name, model.fixed)) or 'none but the mean'}"
    yield f"Random terms: {', '.join(model.components)}"
    yield "Levels: " + ", ".join(f"{count:,} of {f}" for f, count in design.extent()[0].items())
