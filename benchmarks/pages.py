"""The report and the live page of a large grid, and what watching costs a run"""

import time
from contextlib import closing
from itertools import product
from multiprocessing import Process
from pathlib import Path

import varcomp
from support.servers import Page

from .cases import small_grid
from .measure import ratio, seconds, side_by_side

_KEYS = {"methods": ["henderson1", "ml", "reml"], "confidence": {"level": 0.95}}
_PARTS = ("progress", "results", "figures")


def figures():
    lab = varcomp.connect()
    large, small = (lab.run(small_grid(n, replicates=200, **_KEYS)) for n in (1000, 100))
    times = side_by_side(lambda: large.report("a.html"), lambda: small.report("b.html"), rounds=3)
    yield ratio("the report: 1,000 scenarios / 100", *times, at_most=3)

    def load(study):
        """By a new server, which has drawn something else, and so has nothing of this kept."""
        with closing(Page(Path("page.log"))) as page:
            page.get("study", name=study.name, method="ml", pattern="p0", part="figures")
            parts = [{}, {"part": "figures"}]
            return seconds(lambda: [page.get("study", name=study.name, **each) for each in parts])

    times = map(min, zip(*((load(large), load(small)) for _ in range(3)), strict=True))
    yield ratio("the page with its figures: 1,000 scenarios / 100", *times, at_most=3)
    with closing(Page(Path("page.log"))) as page:
        page.get("study", name=small.name, part="figures")
        runs = {True: [], False: []}
        for _, watched in product(range(3), runs):
            study = small_grid(100, replicates=60_000, **_KEYS)
            watchers = [Process(target=_watch, args=(page, study["name"], p)) for p in _PARTS]
            for each in watchers if watched else ():
                each.start()
            runs[watched].append(seconds(lambda study=study: lab.run(study)))
            for each in watchers if watched else ():
                each.kill()
    yield ratio("a run on every core: watched / alone", *map(min, runs.values()), at_most=1.1)


def _watch(page, name, part):
    """What the page's script does."""
    for _ in range(300):
        page.get("study", name=name, part=part)
        time.sleep(2)
