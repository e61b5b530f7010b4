"""`varcomp serve`, in a real browser and by plain requests."""

import csv
import signal
import socket
import sqlite3
import subprocess
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright
from sqlalchemy import text

import varcomp
from support.processes import COMMAND, environment, program, until
from support.servers import Page, Postgres
from support.studies import one_way, rage_study
from varcomp.kinds.registry import read_study
from varcomp.running.enrolment import enrol
from varcomp.store.database import Database
from varcomp.web.hosts import Hosts

MARKUP = "<img src=x onerror=alert(1)>&amp;\"'/../?#$x$"
expect.set_options(timeout=90_000)


@contextmanager
def browsing(url, width=1200):
    """A tab that must log no error, open no dialog, and ask no other site for anything."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program("chromium", "chromium-browser")
        )
        tab, faults = browser.new_page(viewport={"width": width, "height": 800}), []
        tab.on("console", lambda each: each.type == "error" and faults.append(each.text))
        tab.on("pageerror", lambda error: faults.append(error))
        tab.on("dialog", lambda dialog: faults.append(dialog.message))
        tab.on("request", lambda r: r.url.startswith((url, "data:")) or faults.append(r.url))
        tab.goto(url)
        yield tab
        assert not faults


def marked_up():
    patterns = [{"name": f"={MARKUP}{n}", "counts": [1, 2, 3, n]} for n in (4, 9)]
    return one_way(
        f"study {MARKUP}",
        model="`<b>g</b>`",
        patterns=patterns,
        components={"<b>g</b>": 0.5},
        methods=["henderson1", "ml"],
        ratios={f"r{MARKUP}": {"component": "<b>g</b>"}},
        replicates=300_000,
    )


@pytest.mark.parametrize("width", [390, 1200], ids=["phone", "desktop"])
def test_following_a_study_to_its_end(write, tmp_path, width):
    study = marked_up()
    pattern = study["patterns"][1]["name"]
    with closing(Page(tmp_path / "log")) as page, browsing(page.url, width) as tab:
        expect(tab.get_by_text("There are no studies yet")).to_be_visible()
        assert not Path("varcomp.db").exists()
        lab = varcomp.connect()
        enrol(lab._database, read_study(study), queue=False)
        tab.get_by_role("link", name=study["name"]).click()
        expect(tab.locator("h1")).to_have_text(study["name"])
        expect(tab.get_by_text("Partial results, as at 0 replicates")).to_be_visible()
        done = lab.study(study["name"])
        with subprocess.Popen(
            [*COMMAND, "run", write(study), "--workers", "1"], env=environment()
        ) as run:
            try:
                until(
                    lambda: done.status().replicates_done and "busy" in set(lab.workers()["state"])
                )
                run.send_signal(signal.SIGSTOP)  # so that it cannot end before it is seen
                so_far = f"{done.status().replicates_done:,} of "
                expect(tab.locator("[data-part=progress]")).to_contain_text(so_far)
                assert done.status().state != "done"
            finally:
                run.send_signal(signal.SIGCONT)
        expect(tab.locator("#state")).to_have_text("done")
        expect(tab.get_by_text("Partial")).to_have_count(0)
        expect(tab.get_by_text("Which method?")).to_be_visible()
        assert tab.evaluate(
            "[...document.images].every(i => i.src.startsWith('data:') && i.naturalWidth)"
        )
        assert tab.locator("img").count() > 1 and tab.locator("b").count() == 0
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
        for name, value in (("pattern", pattern), ("method", "ml")):
            with tab.expect_navigation():
                tab.locator(f"select[name={name}]").select_option(value)
        tab.goto(tab.url)  # the address alone holds the filters
        expect(tab.locator("[data-part=results]")).not_to_contain_text("henderson1")
        with tab.expect_download() as download:
            tab.get_by_role("link", name="comparisons").click()
        rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert {row["pattern"] for row in rows} == {f"'{pattern}"}
    expected = done.comparisons(pattern=pattern, method="ml")["rmse"]
    assert [float(row["rmse"]) for row in rows] == list(expected)


def test_an_outage_is_told_and_passes(tmp_path):
    with closing(Postgres()) as postgres:
        db = postgres.new_database()
        varcomp.connect(db).run(rage_study())
        with (
            closing(Page(tmp_path / "log", VARCOMP_DB=db)) as page,
            browsing(page.url) as tab,
        ):
            tab.get_by_role("link", name="r", exact=True).click()
            expect(tab.locator("img")).to_have_count(1)
            postgres.crash()
            expect(tab.get_by_text("The database is not answering")).to_be_visible()
            status, html, _ = page.get()
            assert status == 503 and "not answering" in html and ":***@" in html
            postgres.start()
            expect(tab.get_by_text("The database is not answering")).to_have_count(0)
            expect(tab.get_by_text("The estimators compared")).to_be_visible()


def test_requests_that_are_refused(lab, tmp_path):
    lab.run(one_way(replicates=100))
    with closing(Page(tmp_path / "log")) as page:
        assert (
            page.url.startswith("http://127.0.0.1:")
            and "other machines" not in page.log.read_text()
        )
        status, html, _ = page.get(headers={"Host": "rebound.example"})
        assert status == 400 and "--allow-host" in html and "study" not in html
        assert {page.get(verb=verb)[0] for verb in ("POST", "PUT", "DELETE")} == {405}
        assert (
            page.get("study", name="<i>")[0]
            == page.get("table.csv", name="s", view="study")[0]
            == 404
        )
        status, html, _ = page.get("study", name="s", method="<i>\0")
        assert status == 400 and "here is no method" in html and "<i>" not in html
        assert page.get("study", name="s", method=["henderson1"] * 101)[0] == 400
        assert [
            page.get("study", name="s", **{key: "ml"})[0] for key in ("metod", "estimator")
        ] == [400, 400]
        with closing(sqlite3.connect("varcomp.db", isolation_level=None)) as writer:
            writer.execute("BEGIN IMMEDIATE")  # as a run that is committing
            status, _, headers = page.get("study", name="s", part="results")
        same = {"If-None-Match": headers["ETag"]}
        assert (status, page.get("study", name="s", part="results", headers=same)[0]) == (200, 304)


def test_a_taken_port_is_an_error(cli):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert (
            "choose another --port" in cli("serve", "--port", taken.getsockname()[1], code=2).said
        )


@pytest.mark.parametrize(
    ("header", "on_loopback", "when_open"),
    [
        *(
            (name, True, True)
            for name in ("localhost:8050", "127.0.0.1", "[::1]:1", "Proxy.example")
        ),
        *((name, False, True) for name in ("192.0.2.1:8050", socket.gethostname())),
        *(
            (name, False, False)
            for name in ("", "localhost.example", "a@localhost", "[", "b/localhost")
        ),
    ],
)
def test_which_hosts_are_answered(header, on_loopback, when_open):
    on_loopback |= header == "localhost"
    found = [Hosts(bound, ["proxy.example"]).allows(header) for bound in ("127.0.0.1", "0.0.0.0")]
    assert found == [on_loopback, when_open]


def test_the_database_itself_refuses_its_writes(db):
    varcomp.connect(db).run(one_way(replicates=0))
    with (
        pytest.raises(varcomp.DatabaseError, match=r"read-?only"),
        Database(db, read_only=True).read() as connection,
    ):
        connection.execute(text("DELETE FROM study"))
