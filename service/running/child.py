"""A process that computes batches for a local run, and never touches the database.

Jobs and results pass as pickles over the private pipes between it and its parent.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from ..errors import RunError, named
from .processes import ONE_THREAD

if TYPE_CHECKING:
    from ..kinds.computations import Job


class Child:
    def __init__(self, plugins: tuple[str, ...]) -> None:
        self._plugins = plugins
        self._kept: object = None
        path = os.pathsep.join(filter(None, sys.path))
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, **ONE_THREAD, "PYTHONPATH": path},
            start_new_session=True,  # Ctrl-C is for the parent to act on
        )

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def compute(self, jobs: Sequence["Job[Any]"]) -> Any:
        """The last job's computation stays in the child, with all that it has worked out."""
        process = self._process
        assert process.stdin and process.stdout
        news = [
            (None if job.computation is self._kept else job.computation, job.start, job.stop)
            for job in jobs
        ]
        request = pickle.dumps((news, self._plugins))
        self._kept = jobs[-1].computation
        try:
            process.stdin.write(request)
            process.stdin.flush()
            result, problem = pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.kill()
            raise RunError(
                f"its process died with code {process.returncode}; out of memory, a crash or a kill"
            ) from None
        if problem is not None:
            raise RunError(problem)
        return result

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        self.kill()
        with suppress(OSError):
            self._process.__exit__(None, None, None)


def _serve() -> None:
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a plugin prints must not reach the pipe
    from ..kinds.computations import Job

    waiting: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                waiting.put(pickle.load(requests))
        finally:
            os._exit(0)  # the parent is gone, even if by kill -9

    threading.Thread(target=listen, daemon=True).start()
    kept: Any = None
    reply: tuple[Any, str | None]
    while True:
        news, plugins = waiting.get()
        jobs = [Job(computation or kept, start, stop) for computation, start, stop in news]
        kept = jobs[-1].computation
        try:
            reply = ([job.compute(plugins) for job in jobs], None)
        except (Exception, SystemExit) as error:
            reply = (None, named(error))  # only the parent knows the passwords to hide
        try:
            pickle.dump(reply, replies)
            replies.flush()
        except OSError:
            os._exit(0)


if __name__ == "__main__":
    _serve()
