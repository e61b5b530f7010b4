"""Running the command as a user would, and waiting for things to happen."""

import os
import shutil
import subprocess
import sys
import time

import pytest

COMMAND = (sys.executable, "-m", "varcomp")
PATIENCE = 180  # seconds to wait for a queued study


def environment(**variables):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith("VARCOMP_")}
    return inherited | {"COLUMNS": "80"} | variables


def varcomp(*words, code=0, **variables):
    done = subprocess.run(
        [*COMMAND, *map(str, words)],
        capture_output=True,
        text=True,
        env=environment(**variables),
        timeout=300,
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == code, done.stderr
    return done


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return value


def program(*names, folders=()):
    """The first of these that is installed. Without one a test skips, or in CI fails."""
    path = os.pathsep.join([*map(str, folders), os.environ["PATH"]])
    if found := next(filter(None, (shutil.which(name, path=path) for name in names)), None):
        return found
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{names[0]} is not installed")
