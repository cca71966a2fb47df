"""A real Dask scheduler and workers, each a process of its own that listens only on loopback."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

from distributed import Client

# Without a dashboard each process still opens a port for HTTP.
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder, workers=2, memory="2GB"):
        self.folder = Path(folder)
        self.workers = []
        self.client = None
        file = self.folder / "scheduler.json"
        self.scheduler = self._start("scheduler", ["--port", "0", "--scheduler-file", str(file)])
        try:
            self.until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
            self.address = json.loads(file.read_text())["address"]
            self.client = Client(self.address, set_as_default=False)
            self.add_workers(workers, memory)
        except BaseException:
            self.close()
            raise

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def add_workers(self, count, memory="2GB", **environment):
        options = [self.address, "--no-nanny", "--nthreads", "1", "--memory-limit", memory]
        options += ["--local-directory", str(self.folder)]
        self.workers += [self._start("worker", options, **environment) for _ in range(count)]
        self._settle()

    def kill(self, worker):
        worker.kill()
        worker.wait()
        self.workers.remove(worker)
        self._settle()

    def close(self):
        if self.client:
            self.client.close(timeout=2)
        for process in [*self.workers, self.scheduler]:
            process.kill()
            process.wait()

    def _start(self, role, options, **environment):
        with open(self.folder / "log", "a") as log:
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *LOOPBACK, *options]
            return subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | environment)

    def _settle(self):
        self.until(lambda: len(self.client.nthreads()) == len(self.workers))

    def until(self, is_ready):
        deadline = time.monotonic() + 90
        while not is_ready():
            if time.monotonic() > deadline:
                raise TimeoutError(f"The cluster is not ready:\n{(self.folder / 'log').read_text()}")
            time.sleep(0.05)
