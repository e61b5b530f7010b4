"""What `varcomp worker` becomes. The URLs come by the environment, so `ps` shows no password."""

import os
import sys

from .tasks import app

if __name__ == "__main__":
    options = ["--without-gossip", "--without-mingle", "--without-heartbeat"]
    name = f"--hostname=varcomp-{os.getpid()}@%h"
    app.start(["--quiet", "worker", name, f"--concurrency={sys.argv[1]}", *options])
