"""Refusing what is past each limit, as a whole command"""

import re
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import tomli_w
import xlsxwriter

from varcomp import limits

from .cases import dairy, herds, lopsided
from .measure import Figure

_PEAK = """
import resource, subprocess, sys
code = subprocess.run([sys.executable, "-m", "varcomp", *sys.argv[1:]]).returncode
print(code, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def _fit(header, lines, *more, model="a"):
    with Path("d.csv").open("w") as file:
        file.write(f"{header}\n")
        file.writelines(lines)
    return ["fit", "d.csv", "--model", model, *(more or ["--response", "y"])]


def _related(lines):
    with Path("p.csv").open("w") as file:
        file.writelines(lines)
    return _fit("a,y", ["1,1\n2,3\n"], "--response", "y", "--related", "a=p.csv")


def _run(study):
    Path("s.toml").write_text(study if isinstance(study, str) else tomli_w.dumps(study))
    return ["run", "s.toml"]


def _sparse(name, size):
    with Path(name).open("wb") as file:
        file.truncate(size + 1)
    return name


def _workbook(unpacked):
    with xlsxwriter.Workbook("d.xlsx") as book:
        book.add_worksheet().write("XFD1000000", 1)
    archive = zipfile.ZipFile("d.xlsx", "a", zipfile.ZIP_DEFLATED, compresslevel=1)
    with archive, archive.open("padding", "w") as part:
        part.writelines(bytes(1 << 20) for _ in range(unpacked >> 20))
    return ["fit", "d.xlsx", "--response", "y", "--model", "a"]


def _generated(**keys):
    return dairy(patterns=[{"name": "p", "generator": "balanced"} | keys])


def _rage(**keys):
    plan = {"sample_size": 100, "replications": 2, "subsample_sizes": [10], "estimators": ["mean"]}
    return {"kind": "rage", "name": "r", "source": {"distribution": "norm"}} | plan | keys


def _with_list(key, item, count):
    """A long list on one line, as a script would write it."""
    study = lopsided(patterns=[{"name": "p", "counts": "counts"}], intervals={"edges": "edges"})
    text = tomli_w.dumps(study).replace(f'"{key}"', f"[{','.join([item] * count)}]")
    return text.replace('"counts"', "[2, 3]").replace('"edges"', "[0]")


def _grid(size):
    return {"herd": list(range(size)), "sire": list(range(size)), "herd:sire": 1}


_CELLS = limits.PATTERN_CELLS + 1
_CASES = {
    "a data file": lambda: [
        "fit",
        _sparse("big.csv", limits.DATA_FILE_BYTES),
        "--model",
        "y~(1|a)",
    ],
    "a workbook, unpacked": lambda: _workbook(limits.DATA_FILE_BYTES),
    "cells of a worksheet": lambda: _workbook(0),
    "a study file": lambda: ["run", _sparse("big.toml", limits.STUDY_FILE_BYTES)],
    "rows": lambda: _fit("a,y", ["1,1.25\n2,2.5\n" * 500_000] * 21),
    "stacked values": lambda: _fit("a,x,y,z", ["1,1,2,3\n" * 10**6] * 7, "--response", "x..z"),
    "columns": lambda: _fit("a,y" + ",x" * 10**6, ["1,2" + ",3" * 10**6 + "\n"] * 20),
    "a label": lambda: _fit("a,y", ["x" * 201 + ",1\n", "1,2\n" * 10**7]),
    "separate fits": lambda: _fit(
        "a,g,y", (f"1,{i},2\n" for i in range(10**5)), "--response", "y", "--by", "g"
    ),
    "factors": lambda: _run(lopsided(model="+".join(f"f{i}" for i in range(1500)))),
    "terms": lambda: _run(lopsided(model="(a+b+c+d+e+f+g+h+i+j)^10")),
    "a model's length": lambda: _run(lopsided(model="a+" * 10**6 + "a")),
    "levels in a file": lambda: _fit("a,y", (f"{i},1.5\n" for i in range(_CELLS))),
    "cells in a file": lambda: _fit(
        "a,b,y", (f"{i // 1500},{i % 1500},1.5\n" for i in range(_CELLS)), model="a+b"
    ),
    "named cells in a file": lambda: _fit(
        "a,b,y", (f"h{i // 1500},s{i % 1500},1.5\n" for i in range(_CELLS)), model="a+b"
    ),
    "cells written out": lambda: _run(_with_list("counts", "2", 7_000_000)),
    "cells generated": lambda: _run(_generated(rows=1500, columns=1500)),
    "cells of herds": lambda: _run(dairy(patterns=herds(200_000, 119))),
    "cells in a study, drawn": lambda: _run(_generated(rows=1000, columns=1000, draws=21)),
    "cells in a study, in many patterns": lambda: _run(
        dairy(
            patterns=[
                {"name": f"p{i}", "generator": "balanced", "rows": 1400, "columns": 1400}
                for i in range(11)
            ]
        )
    ),
    "observations": lambda: _run(_generated(rows=1400, columns=1400, n=10**6)),
    "observations placed": lambda: _run(_generated(rows=1400, columns=1400, n=11, lost=0.1)),
    "cells of Poisson rows": lambda: _run(
        _generated(generator="poisson", rows=10**6, columns=1000, mean=19)
    ),
    "a size": lambda: _run(dairy(patterns=herds(9, 9, herd_sizes={"10001": 1}))),
    "dense levels": lambda: _run(
        dairy(patterns=herds(30_000, 7000), methods=["henderson1", "henderson3"])
    ),
    "a dense core": lambda: _run(dairy(patterns=herds(30_000, 20_000), methods=["reml"])),
    "animals": lambda: _related(f"{i},0,0\n" for i in range(1, limits.PEDIGREE_ANIMALS + 9)),
    "a matrix": lambda: _related(["0," * 6002 + "0\n"] * 6002),
    "scenarios": lambda: _run(dairy(patterns=herds(9, 9, draws=2), components=_grid(300))),
    "component sets": lambda: _run(dairy(components=_grid(10**5))),
    "intervals": lambda: _run(_with_list("edges", "0.5", 4_000_000)),
    "histogram rows": lambda: _run(dairy(components=_grid(300), intervals={"count": 10_000})),
    "replicates": lambda: _run(dairy(replicates=10**13)),
    "ratios": lambda: _run(dairy(ratios={f"r{i}": {"component": "herd"} for i in range(10**4)})),
    "pairs": lambda: _run(
        lopsided(
            components={"group": list(range(1, 90_000))},
            replicates=10**6,
            random={"generator": "power_residue"},
        )
    ),
    "distributions": lambda: _run(lopsided(effects={"group": ["expon"] * 10**5})),
    "observations drawn": lambda: _run(
        _generated(rows=1400, columns=1400, n=3) | {"effects": {"residual": "laplace"}}
    ),
    "a component": lambda: _run(lopsided(components={"group": 1e70})),
    "an exact side": lambda: _run(dairy(patterns=herds(30_000, 5000), exact=True)),
    "RAGE values": lambda: _run(_rage(sample_size=10**8)),
    "RAGE estimates": lambda: _run(_rage(replications=10**7)),
    "RAGE series": lambda: _run(_rage(sample_size=10**5, subsample_sizes=list(range(1, 20_000)))),
    "RAGE degree": lambda: _run(_rage(subsample_sizes=list(range(1, 30)), degree=11)),
}


def _refuse(words):
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", _PEAK, *words], capture_output=True, text=True)
    code, kilobytes = map(int, done.stdout.split()[-2:])
    assert code == 2 and re.search("limit|at most|supply", done.stderr), done.stderr
    return time.perf_counter() - start, kilobytes * 1024 / 1e6


def figures():
    memory = {}
    for name, case in _CASES.items():
        words = case()
        seconds, memory[name] = _refuse(words)
        if 2.5 < seconds < 5:  # a busy machine gets a second try
            seconds = min(seconds, _refuse(words)[0])
        yield Figure(f"{name}, s", seconds, at_most=3)
    most = max(memory, key=memory.get)
    yield Figure(f"the most memory ({most}), MB", memory[most], at_most=1000)
