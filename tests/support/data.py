"""Where the reference answers and examples are."""

import json
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
REFERENCE = ROOT / "tests" / "reference"
CASES = ROOT / "tests" / "cases"
LOPSIDED = [1, 1, 1, 1, 1, 1, 1, 13, 13]
RAGGED = [[3, 1, 0, 2], [1, 0, 4, 1], [0, 2, 1, 0], [2, 2, 0, 5], [1, 0, 1, 1]]


def reference(name):
    return json.loads((REFERENCE / name).read_text())


def public(name):
    """Other people's data, which the repository may not hold."""
    path = ROOT.parent / "shared" / "reference" / "public" / name
    if not path.exists():
        pytest.skip(f"the public data set {name} is not in ../shared/reference/public")
    return path
