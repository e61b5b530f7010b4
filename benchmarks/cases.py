"""The studies that are measured."""

import itertools
from pathlib import Path

from varcomp.kinds.registry import read_study
from varcomp.running.enrolment import enrol
from varcomp.store.database import Database
from varcomp.store.scenarios import load_plans

_NUMBERS = itertools.count()
_CELLS = str(Path(__file__).parents[1] / "examples" / "dairy_cells.csv")


def dairy(**keys):
    return {
        "name": f"study {next(_NUMBERS)}",
        "model": "herd * sire",
        "seed": 1,
        "exact": False,
        "patterns": [{"name": "p", "file": _CELLS, "count_column": "n"}],
        "components": {"herd": 0.5, "sire": 0.05, "herd:sire": 0.05},
    } | keys


def herds(rows, columns, **keys):
    return [{"name": "p", "generator": "herds", "rows": rows, "columns": columns, **keys}]


def lopsided(**keys):
    pattern = {"name": "p", "counts": [1] * 7 + [13, 13]}
    return dairy(model="group", patterns=[pattern], components={"group": 0.25}) | keys


def small_grid(scenarios, **keys):
    patterns = [{"name": f"p{i}", "counts": [1] * 7 + [4 + i, 13]} for i in range(10)]
    values = [0.02 * (i + 1) for i in range(scenarios // 10)]
    return lopsided(patterns=patterns, components={"group": values}) | keys


def plan(study):
    """What a worker loads to compute the study's batches."""
    database = Database("plans.db")
    study_id = enrol(database, read_study(study), queue=False)
    return load_plans(database, study_id, study["name"], [0])[0]
