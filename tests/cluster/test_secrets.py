"""No password reaches any output, whatever its characters and wherever its URL is put."""

import logging
import random
import string
from contextlib import suppress
from urllib.parse import quote

import pytest

import varcomp
from support.servers import free_port
from support.studies import one_way, rage_study
from varcomp import masking
from varcomp.cli.output import command
from varcomp.urls import parse_broker, parse_database
from varcomp.workers.logs import _OneLine

ODD = string.punctuation + " \t\né€\U0001f511"
DATABASES = [
    "postgresql://me:{}@{at}/db",
    "postgres://me@corp:{}@{at}/db?sslmode=disable",
    "postgresql+psycopg://:{}@{at}",
    "postgresql://me@{at}/db?password={}",
    "postgresql://{at}/db?user=me&sslpassword={}&sslmode=disable",
    "mysql://me:{}@{at}/db",
    "postgresql:/me:{}@{at}/db",
    "me:{}@{at}/db",
    "host=127.0.0.1 password={} user=me",
]
BROKERS = [
    "redis://:{}@{at}/0",
    "redis://me:{}@{at}",
    "redis://{}@{at}/0",
    "rediss://:{}@{at}/0?ssl_cert_reqs=none",
    "rediss://{at}/0?ssl_password={}",
    "redis://{at}/0?password={}",
    "redis+socket://:{}@/absent.sock",
    "redis://:{0}@{at}/0;redis://:{0}@{at}/1",
    "amqp://me:{}@{at}//",
]
PIECES = ("Zq1", "Zq2", "Zq3")


def urls(form, count):
    """Passwords of three telltale pieces with anything between them, encoded or not."""
    rng, at = random.Random(form), f"127.0.0.1:{free_port()}"
    for number in range(count):
        between = ("".join(rng.choices(ODD, k=rng.randint(0, 3))) for _ in PIECES)
        password = "".join(a + b for a, b in zip(between, PIECES, strict=True))
        if form == "redis://{}@{at}/0":  # or what comes before the colon would be a user's name
            password = password.replace(":", "")
        masking._hidden.clear()
        yield form.format(quote(password, safe="") if number % 3 == 0 else password, at=at)


def assert_clean(text, url):
    assert text and "zq" not in text.lower(), url


@pytest.mark.parametrize("form", DATABASES + BROKERS)
def test_what_is_shown_of_a_url(form):
    parse = parse_database if form in DATABASES else parse_broker
    for url in urls(form, 300):
        try:
            shown = repr(parse(url))
        except varcomp.InputError as error:
            shown = repr(error)
        record = logging.makeLogRecord({"msg": "at %s or %r", "args": (url, url)})
        assert_clean(shown + command(url, "status") + _OneLine().format(record), url)


@pytest.mark.parametrize("form", DATABASES + BROKERS)
def test_commands_and_calls_show_no_password(form, cli, write, caplog, capsys, monkeypatch):
    monkeypatch.setenv("VARCOMP_BROKER", f"redis://127.0.0.1:{free_port()}/0")
    study, flag = (
        write(one_way(replicates=0, exact=False)),
        "--db" if form in DATABASES else "--broker",
    )
    for url in urls(form, 4):
        for words in (
            ["health", flag, url],
            ["submit", study, f"{flag}={url}"],
            ["status", url],
            ["run", url],
            ["status", "s", url],
            ["run", study, "--workers", url],
            [url],
        ):
            masking._hidden.clear()
            done = cli(*words, code=None)
            assert_clean(done.out + done.err, (url, words))
        masking._hidden.clear()
        try:
            opened = varcomp.connect(**{flag[2:]: url})
            shown = repr(opened) + repr(opened.submit(study))
        except varcomp.VarcompError as error:
            shown = repr(error)
        assert_clean(shown + caplog.text + capsys.readouterr().err, url)


def test_stored_errors_hold_no_password(write, monkeypatch, tmp_path):
    url = "redis://Zq1 Zq2;Zq3@127.0.0.1:1/0"
    monkeypatch.setenv("VARCOMP_BROKER", url)
    leaky = """
import os, sys
def raising(x):
    raise ValueError("x" * 470 + os.environ["VARCOMP_BROKER"])
def leaving(x):
    sys.exit("x" * 470 + os.environ["VARCOMP_BROKER"])
"""
    lab, plugin = varcomp.connect(), write(leaky, "leaky.py")
    study = lab.run(rage_study(estimators=["raising"]), plugins=plugin, workers=1)
    with suppress(varcomp.RunError):
        lab.run(rage_study("other", estimators=["leaving"]), plugins=plugin, workers=1)
    for text in (study.rage_samples()["first_error"][0], lab.study("other").status().last_error):
        assert "redis://***@" in text and "Zq" not in text
