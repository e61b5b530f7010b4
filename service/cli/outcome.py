"""What a finished run prints: a short table of results, and what to type next."""

from pathlib import Path
from typing import TYPE_CHECKING

from .options import TableFormat
from .output import command, say, write_frame

if TYPE_CHECKING:
    from ..api.study import Study

_MOST_ROWS = 40


def show_outcome(study: "Study", form: TableFormat, output: Path | None, db: str | None) -> None:
    status = study.status()
    if status.state != "done":
        say(f"Study {study.name!r} is {status.state}. To go on:")
        say(command(db, "resume", study.name))
        return
    views = (_rage if study.kind == "rage" else _variance)(study, form, output)
    if status.note:
        say(f"Note: {status.note}.")
    say(
        f"Study {study.name!r} is done: {status.replicates_done:,} replicates, seed {study.seed}. Next:"
    )
    for words in (*views, ("report", study.name, "-o", "report.html")):
        say(command(db, *words))


def _variance(study: "Study", form: TableFormat, output: Path | None) -> list[tuple[str, ...]]:
    from ..queries.self_check import verdict

    table = study.overview()
    count, failures = len(table), int(table["failures"].sum())
    following = [
        ("show", study.name, "summaries")
        if table["failures"].notna().any()
        else ("screen", study.name)
    ]
    if form is TableFormat.table and output is None:
        each = count // len(table.drop_duplicates(["pattern", "component_set"]))
        table = table.head(max(_MOST_ROWS // each, 1) * each)
        table = table.drop(columns=["study", "basis", "bias", "p_zero", "failures"])
        write_frame(table.assign(p_negative=table["p_negative"].round(4)), form, None)
        say("")
        guide = "se: standard error of the estimate."
        if table["p_negative"].notna().any():
            guide += " p_negative: its chance of being below 0. 95% of estimates fall between q025 and q975."
        say(guide)
        if len(table) < count:
            say(f"These are the first {len(table)} of {count:,} rows.")
            following.insert(0, ("show", study.name, "overview"))
    else:
        write_frame(table, form, output)
    if failures:
        say(
            f"{failures:,} estimates failed; `summaries` counts them, and leaves them out of the rest."
        )
    if checked := verdict(study.check()):
        say(checked)
    return following


def _rage(study: "Study", form: TableFormat, output: Path | None) -> list[tuple[str, ...]]:
    result = study.rage()
    write_frame(result.compare(), form, output)
    say("")
    say("These are for the largest size. asymptote: the fitted mean at infinite size.")
    for name, own in result.samples.query("failures > 0").groupby("estimator", sort=False):
        say(
            f"{name!r} failed {own['failures'].sum():,} times, first with: {own['first_error'].iloc[0]}"
        )
    return [("show", study.name, "rage_samples"), ("plot", study.name, "rage")]
