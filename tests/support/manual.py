"""Following a page of the manual, block by block."""

import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

from .processes import environment, program

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def follow(page, python=sys.executable, **variables):
    variables = environment(**variables)
    variables["PATH"] = f"{Path(python).parent}:{variables['PATH']}"
    printed = ""
    for language, code in BLOCK.findall(page.read_text()):
        if named := re.match(r"# (\w+\.\w+)\n", code):
            Path(named[1]).write_text(code)
        elif language in ("sh", "python"):
            if "sqlite3 " in code:
                program("sqlite3")
            command = ["bash", "-ec"] if language == "sh" else [python, "-c"]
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
