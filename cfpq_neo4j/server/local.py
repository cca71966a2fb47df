"""Starts, finds and stops the local server."""

import os
import re
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import platformdirs
import psutil

from ..budget import Budget
from ..errors import DatabaseError, InputError, warn
from ..tuning import TUNING
from .home import HOST, LOCK, Home, Record, Style, cause_of_failure, choose_port
from .release import DEFAULT_VERSION, NEWEST_VERSION, POLL_SECONDS, Release, fetch_jars, find_java, locked

USER = "neo4j"
USUAL_BOLT_PORT = 7687
USUAL_HTTP_PORT = 7474
STOP_SECONDS = 60


class LocalServer:
    """A Neo4j with Browser on loopback, whose data, logs and password live in `directory`.

    `version` defaults to the one that made the folder. A port of `None` is the one used last time or
    the usual one, if that is free; 0 is any free one. `settings` are lines of `neo4j.conf`. A
    `detached` server outlives the terminal that started it.
    """

    def __init__(
        self,
        directory: str | Path | None = None,
        version: str | None = None,
        bolt_port: int | None = None,
        http_port: int | None = None,
        settings: Mapping[str, str] | None = None,
        detached: bool = True,
    ) -> None:
        self.directory = Path(directory or default_directory()).expanduser().resolve()
        self.settings = dict(settings or {})
        self._home = Home(self.directory)
        self._wanted = Release(version) if version else None
        self._bolt_port = bolt_port
        self._http_port = http_port
        self._detached = detached
        self._child: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int | None:
        """`None` unless the server is running."""
        process = self._process()
        return process.pid if process else None

    @property
    def version(self) -> str:
        return self._record().version

    @property
    def uri(self) -> str:
        return f"bolt://{HOST}:{self._record().bolt_port}"

    @property
    def http_url(self) -> str:
        return f"http://{HOST}:{self._record().http_port}"

    @property
    def password_file(self) -> Path:
        return self._home.password_file

    @property
    def auth(self) -> tuple[str, str]:
        try:
            return USER, self.password_file.read_text().strip()
        except OSError as error:
            raise DatabaseError(f"Cannot read {self.password_file}: {error.strerror}.") from None

    def start(self, budget: Budget | None = None) -> bool:
        """Return once the server answers: true if this call started it, false if it was running."""
        budget = budget or Budget()
        try:
            self._home.claim()
            with locked(self.directory / LOCK, budget, "waiting for another start or stop of the server"):
                if self._process():
                    self._check_wishes()
                    self._wait_until_ready(budget)
                    return False
                self._launch(budget)
                return True
        except OSError as error:
            raise DatabaseError(f"The local server could not be started: {error}") from error

    def stop(self) -> bool:
        """Return once the server has ended: false if it was not running. Its data stays."""
        if not self._process():
            return False
        with locked(self.directory / LOCK, Budget(), "stopping the server"):
            self._end()
        return True

    def offer_style(self, style: Style) -> None:
        """Until the server stops, its Browser adds those of these rules that a person's own style lacks."""
        self._home.browser.offer(style)

    def _record(self) -> Record:
        record = self._home.read_record()
        if record is None:
            raise DatabaseError(f"No server has been started in {self.directory}.")
        return record

    def _process(self) -> psutil.Process | None:
        if self._child:
            self._child.poll()  # Collects it if it has died.
        record = self._home.read_record()
        if record and record.pid:
            with suppress(psutil.Error, TypeError, ValueError):
                process = psutil.Process(record.pid)
                if self._home.argument in process.cmdline():
                    return process
        return None

    def _check_wishes(self) -> None:
        record = self._record()
        wishes = [
            (self._wanted and self._wanted.version, record.version),
            (self._bolt_port, record.bolt_port),
            (self._http_port, record.http_port),
        ]
        if any(wish and wish != fact for wish, fact in wishes):
            raise InputError(
                f"Neo4j {record.version} already runs in {self.directory}, on the ports {record.bolt_port} "
                f"and {record.http_port}. Stop it first, or give another --dir."
            )

    def _release(self, last: Record | None) -> Release:
        if last is None or not (self.directory / "data" / "databases").exists():
            return self._wanted or Release(DEFAULT_VERSION)
        present = Release(last.version)
        if self._wanted and self._wanted.series != present.series:
            # A newer server would convert the data for good, and an older one cannot read it.
            raise InputError(
                f"The data in {self.directory} belongs to Neo4j {last.version}. Give another --dir."
            )
        return self._wanted or present

    def _choose_ports(self, last: Record | None) -> tuple[int, int]:
        bolts = [last.bolt_port] if last else []
        https = [last.http_port] if last else []
        if self._bolt_port is None:
            bolts.append(USUAL_BOLT_PORT)
        if self._http_port is None:
            https.append(USUAL_HTTP_PORT)
        bolt = choose_port(self._bolt_port, bolts, self._http_port, "--bolt-port")
        return bolt, choose_port(self._http_port, https, bolt, "--http-port")

    def _launch(self, budget: Budget) -> None:
        last = self._home.read_record()
        release = self._release(last)
        record = Record(release.version, *self._choose_ports(last))
        if release.series > Release(NEWEST_VERSION).series:
            warn(
                f"Telemetry that Neo4j has added since {NEWEST_VERSION}, if there is any, is not turned off."
            )
        java = find_java(release, budget)
        jars = fetch_jars(release, java, budget)
        self._home.configure(record, self.settings)
        self._home.set_first_password(java, jars, budget)
        self._home.browser.unpack(jars)
        with self._home.log_file.open("wb") as log:
            self._child = subprocess.Popen(
                self._home.command(release, java, jars, self.settings),
                cwd=self.directory,
                env=self._home.environment(),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                **_away_from_the_terminal() if self._detached else {},
            )
        try:
            self._home.write_record(replace(record, pid=self._child.pid))
            self._wait_until_ready(budget)
        except BaseException:
            self._child.kill()
            self._child.wait()
            raise

    def _wait_until_ready(self, budget: Budget) -> None:
        # The log is the server's own word. An open port could be another program's.
        heard, size = time.monotonic(), 0
        while time.monotonic() - heard < TUNING.starting_seconds:
            budget.tick("starting Neo4j")
            time.sleep(POLL_SECONDS)
            alive = self._child.poll() is None if self._child else self._process()
            log = self._home.log_file.read_text(errors="replace")
            if not alive:
                raise DatabaseError(
                    f"Neo4j did not start: {cause_of_failure(log)}\nSee {self._home.log_file}."
                )
            if re.search(r"INFO\s+Started\.", log):
                return
            if len(log) != size:
                heard, size = time.monotonic(), len(log)
        raise DatabaseError(
            f"Neo4j did not start, and has logged nothing for {TUNING.starting_seconds} s. "
            f"See {self._home.log_file}."
        )

    def _end(self) -> None:
        # On Windows both kill. The next start then recovers every commit from the transaction log.
        for end in (psutil.Process.terminate, psutil.Process.kill):
            if process := self._process():
                with suppress(psutil.NoSuchProcess):
                    end(process)
                deadline = time.monotonic() + STOP_SECONDS
                while _is_alive(process) and time.monotonic() < deadline:
                    time.sleep(POLL_SECONDS)
        if self._process():
            raise DatabaseError(f"The server (process {self.pid}) does not end.")


def default_directory() -> Path:
    """`CFPQ_SERVER_DIR`, or else a folder among the user's application data."""
    chosen = os.environ.get("CFPQ_SERVER_DIR")
    return Path(chosen) if chosen else platformdirs.user_data_path("cfpq-neo4j", appauthor=False) / "server"


def running_server() -> LocalServer | None:
    """The server of the default folder, if it is running."""
    server = LocalServer()
    return server if server.pid else None


def known_server() -> LocalServer | None:
    """The server of the default folder, if it was ever started. It keeps its ports while it is stopped."""
    server = LocalServer()
    return server if Home(server.directory).read_record() else None


def _away_from_the_terminal() -> dict[str, Any]:
    """The arguments of `Popen` for a process that neither Ctrl-C nor a closed terminal ends."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
    return {"start_new_session": True}


def _is_alive(process: psutil.Process) -> bool:
    # A zombie has let go of its ports and files only when its last thread has ended.
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and (
            process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1
        )
    return False
