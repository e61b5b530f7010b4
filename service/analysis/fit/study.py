"""Writing a study of a fit's design, with the estimates as its true components."""

from collections.abc import Sequence
from pathlib import Path

import tomli_w

from ...errors import InputError
from ...report.files import require_new, write_file
from ...report.pattern_files import count_column, pattern_lines
from ...stats.estimators.methods import quadratic_among
from .arguments import Arguments
from .group import Group


def write_study(groups: Sequence[Group], keys: Arguments, path: Path, force: bool) -> None:
    """Groups give a set of components each, and a pattern for each layout that differs."""
    model, methods = groups[0].design.model, list(groups[0].fits)
    if any(group.design.model != model for group in groups):
        raise InputError("the groups' models differ, so they cannot share a study; fit one of them")
    layouts = {group.design.pattern.digest: group for group in reversed(groups)}
    distinct = [group for group in groups if group in layouts.values()]
    files = [
        path.with_name(f"{path.stem}_cells{number if number > 1 else ''}.csv")
        for number in range(1, len(distinct) + 1)
    ]
    if not force:
        require_new(path, *files)
    estimates = (group.fits[methods[0]].estimates.clip(min=0).tolist() for group in groups)
    sets = [dict(zip(model.components, own, strict=True)) for own in estimates]
    quick = max(group.design.cells for group in groups) < 500 or quadratic_among(methods) == methods
    study = {
        "name": path.stem,
        "model": model.formula,
        "fixed": list(model.fixed_factors),
        "methods": methods,
        "replicates": 10_000 if quick else 1000,
        "patterns": [
            {
                "name": group.title[:200] if len(distinct) > 1 else "observed",
                "file": file.name,
                "count_column": count_column(model),
            }
            for group, file in zip(distinct, files, strict=True)
        ],
        "components": sets if len(sets) > 1 else sets[0],
    }
    asked = keys.interval != "none" and (keys.interval or keys.confidence or keys.check_coverage)
    confidence = {"level": keys.level, "intervals": [keys.interval or "auto"]} if asked else None
    further = {"gauge": keys.gauge_table, "quantities": keys.quantities, "confidence": confidence}
    study |= {key: table for key, table in further.items() if table}
    for group, file in zip(distinct, files, strict=True):
        write_file(
            file, (f"{line}\n".encode() for line in pattern_lines(model, group.design.pattern))
        )
    head = f"# The components are the {methods[0]} estimates, with negative ones set to 0.\n"
    write_file(path, [(head + tomli_w.dumps(study)).encode()])
