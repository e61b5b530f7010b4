"""The manual's commands, SQL and Python run, and print what it shows."""

import re
import shutil
import sqlite3
import subprocess
import sys
import tomllib
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from support.data import EXAMPLES, ROOT
from support.processes import environment, program
from support.servers import Redis, Worker
from varcomp import limits
from varcomp.queries.views import KEY, VIEWS

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def follow(page, **variables):
    shutil.copytree(EXAMPLES, "examples")
    variables = environment(**variables)
    variables["PATH"] = f"{Path(sys.executable).parent}:{variables['PATH']}"
    printed = ""
    for language, code in BLOCK.findall(page.read_text()):
        if named := re.match(r"# (\w+\.\w+)\n", code):
            Path(named[1]).write_text(code)
        elif language in ("sh", "python"):
            if "sqlite3 " in code:
                program("sqlite3")
            command = ["bash", "-ec"] if language == "sh" else [sys.executable, "-c"]
            done = subprocess.run([*command, code], env=variables, capture_output=True, text=True)
            assert done.returncode == 0, code + done.stderr
            printed = done.stdout + done.stderr
        elif language == "sql":
            with closing(sqlite3.connect("varcomp.db")) as connection:
                assert connection.execute(code).fetchall(), code
        elif language == "text":
            assert set(code.splitlines()) - {""} <= set(printed.splitlines()), printed
        else:
            assert language in ("console", ""), "this block would go untested"


@pytest.mark.parametrize("name", [name for name in PAGES if "```sh" in PAGES[name].read_text()])
def test_the_page_can_be_followed(name, request, tmp_path):
    with ExitStack() as stack:
        variables = {}
        if name == "cluster.md":
            variables["VARCOMP_DB"] = request.getfixturevalue("postgres").new_database()
            variables["VARCOMP_BROKER"] = stack.enter_context(closing(Redis())).url
            stack.enter_context(closing(Worker(tmp_path / "worker.log", **variables)))
        follow(PAGES[name], **variables)


@pytest.mark.parametrize("page", PAGES.values(), ids=PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.MULTILINE)
            assert anchor in [heading.replace(" ", "-") for heading in headings]


def test_every_limit_is_stated():
    text = PAGES["limits.md"].read_text()
    for name in filter(str.isupper, vars(limits)):
        assert re.search(rf" {re.escape(f'{getattr(limits, name):,}')}(?![\d,]\d)", text), name


def test_every_column_of_every_view_is_listed(lab):
    with closing(sqlite3.connect("varcomp.db")) as connection:
        for view in VIEWS:
            (row,) = re.findall(rf"^\| `{view}` \|(.*)", PAGES["querying.md"].read_text(), re.M)
            key = [*KEY, "true_value"] if row.startswith(" key") else []
            columns = [each[0] for each in connection.execute(f"SELECT * FROM {view}").description]
            assert columns == ["study", *key, *re.findall(r"`(\w+)`", row)]


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.name)
def test_the_examples_run(lab, path, monkeypatch):
    study = tomllib.loads(path.read_text())
    few = {"replications": 2} if "kind" in study else {"replicates": 20, "exact": False}
    monkeypatch.chdir(EXAMPLES)
    assert lab.run(study | few).status().state == "done"
