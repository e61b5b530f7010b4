"""What a grid's report opens with: the best method and the best pattern, in words and tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..queries.contests import Contest, contest, standings
from ..queries.grid import Axis, Grid, names_axis
from ..stats.estimators.methods import METHODS
from .outcome import LARGE_SAMPLE
from .text import number, percent

MOST_COMPONENTS = 12
MOST_PATTERNS = 4  # for each component
_MOST_NAMED = 3


@dataclass(frozen=True)
class Answer:
    """`rows` has the standings for each component, and `omitted` counts those not among them."""

    among: str
    headline: list[str]
    rows: list[dict[str, Any]]
    omitted: int


def answers(grid: Grid) -> tuple[list[Answer], list[str]]:
    """One for methods and one for patterns, where there are rivals; and what qualifies them."""
    table = grid.table
    # Large-sample standard errors ignore bias, so they may rank patterns but never methods.
    error = "rmse" if table["rmse"].notna().any() else "se"
    contests = [contest(table, "method"), contest(table, "pattern", error)]
    held = [each for each in contests if len(each.rows)]
    return [_answer(each, grid, error) for each in held], list(_caveats(table, held, error))


def _answer(found: Contest, grid: Grid, error: str) -> Answer:
    table = standings(found, "component")
    shown = table[table["component"].isin(table["component"].unique()[:MOST_COMPONENTS])]
    axes = [axis for axis in grid.axes if axis.column != found.among]
    if found.among == "pattern":
        shown = shown.groupby("component", sort=False).head(MOST_PATTERNS)
        axes.append(names_axis(found.rows, "method"))
    groups = found.rows.groupby(["component", found.among])
    rows = [
        {**row, "where": _where(groups.get_group((row["component"], row[found.among])), axes)}
        for _, row in shown.iterrows()
    ]
    measure = "RMSE" if error == "rmse" else "large-sample standard error"
    return Answer(found.among, list(_headline(found, table, measure)), rows, len(table) - len(rows))


def _headline(found: Contest, by_component: pd.DataFrame, measure: str) -> Iterator[str]:
    table = standings(found)
    best = table.iloc[0]
    name = best[found.among]
    if pd.isna(best["most_lead"]) and best["wins"] == best["cases"]:
        yield f"Every {found.among} has the same {measure}, in all {best['cases']:,} comparisons."
        return
    yield (
        f"“{name}” has the smallest {measure} in {best['wins']:,} of {best['cases']:,} comparisons"
        + (f" ({best['tied']:,} of them shared)" if best["tied"] else "")
        + (f"; the next best is {_span(best, 'lead')} larger." if best["most_lead"] > 0 else ".")
    )
    won = found.rows[found.rows["wins"] & (found.rows[found.among] == name)]
    if found.rows["rmse_se"].isna().all():
        yield "There is no Monte Carlo error in this."
    elif doubtful := int((~won["clear"] & won["lead"].notna()).sum()):
        yield f"Monte Carlo error could explain {doubtful:,} of those leads."
    else:
        yield "Monte Carlo error explains none of those leads."
    leaders = by_component.drop_duplicates("component")
    most = by_component[by_component[found.among] == name].set_index("component")["wins"]
    others = leaders[leaders["wins"] > leaders["component"].map(most).fillna(0)]
    others = others[others["clear"] > 0]
    if len(others):
        each = [f"“{row[found.among]}” for {row['component']}" for _, row in others.iterrows()]
        yield f"For some components another is best most often: {_listed(each, 'and')}."
    if found.among == "method":
        yield from (_price(row) for _, row in table.iterrows() if METHODS[row["method"]].likelihood)


def _price(row: "pd.Series[Any]") -> str:
    """What a likelihood method pays for its small variance."""
    parts = []
    if pd.notna(row["most_bias"]):
        parts.append(f"a bias of {_span(row, 'bias', signed=True)} of the true value")
    if row["most_p"] > 0:
        parts.append(f"an estimate of zero in up to {percent(row['most_p'])} of experiments")
    return f"“{row['method']}” has {', and '.join(parts)}." if parts else ""


def _span(row: "pd.Series[Any]", name: str, signed: bool = False) -> str:
    ends = (percent(row[f"{end}_{name}"], signed) for end in ("least", "most"))
    return " to ".join(dict.fromkeys(ends))


def _where(own: pd.DataFrame, axes: list[Axis]) -> str:
    """Where a rival wins. `own` has its row in each case."""
    wins = own["wins"]
    if not wins.any():
        return ""
    if not own["clear"][wins].any():
        return "tied" if own["lead"][wins].isna().all() else "too close to call"
    if wins.all():
        return "everywhere"
    only, always = [], []
    for axis in axes:
        by_value = wins.groupby(axis.of(own), sort=axis.numeric)
        ever, every = by_value.any(), by_value.all()
        if axis.numeric:  # a range must hold every win, or nothing but wins
            ever = ever.cummax() & ever[::-1].cummax()[::-1]
            every = max(every.cummin(), every[::-1].cummin()[::-1], key=sum)
        if not ever.all():
            only.append(_condition(axis, ever))
        if every.any():
            always.append((by_value.size()[every].sum(), _condition(axis, every)))
    count, surely = max(always, default=(0, ""))
    if count == wins.sum():
        return f"where {surely}"
    parts = [f"always where {surely}"] * bool(always)
    parts += [f"only where {' and '.join(only[:2])}"] * bool(only)
    return "; ".join(parts) or "here and there"


def _condition(axis: Axis, holds: "pd.Series[bool]") -> str:
    values = list(holds.index[holds])
    if axis.numeric:
        return f"{axis.name} is {' to '.join(dict.fromkeys(map(number, (values[0], values[-1]))))}"
    if len(rest := list(holds.index[~holds])) < len(values) and len(values) > _MOST_NAMED:
        return f"{axis.name} is not {_listed(rest, 'or')}"
    return f"{axis.name} is {_listed(values, 'or')}"


def _listed(names: list[str], word: str) -> str:
    if len(names) > _MOST_NAMED + 1:
        names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED:,} more"]
    return f" {word} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _caveats(table: pd.DataFrame, held: list[Contest], error: str) -> Iterator[str]:
    if error == "se":
        if (table["basis"] == "theory").any():
            yield LARGE_SAMPLE
    elif unknown := [m for m, own in table.groupby("method") if own["rmse"].isna().all()]:
        names = _listed(list(map(str, unknown)), "and")
        yield f"Left out, since their RMSE needs replicates: {names}."
    if left_out := sum(each.left_out for each in held):
        yield f"{left_out:,} comparisons are left out, since a rival has no RMSE there yet."
