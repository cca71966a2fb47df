"""What a watch tells Prometheus."""

from collections.abc import Iterator
from contextlib import contextmanager

from prometheus_client import CollectorRegistry, Counter, Enum, Gauge, start_http_server

from ..errors import InputError
from .report import STAGES, SyncReport

LOOPBACK = "127.0.0.1"
STATES = ["starting", "current", "syncing", "waiting", "stopped"]


class Metrics:
    def __init__(self, program: str) -> None:
        self._registry = registry = CollectorRegistry()
        self._program = program
        self._state = Enum(
            "cfpq_watch_state", "What the watch is doing.", ["program"], states=STATES, registry=registry
        ).labels(program)
        self._current = Gauge(
            "cfpq_current_timestamp_seconds",
            "The derived data reflects every commit before this time.",
            ["program"],
            registry=registry,
        ).labels(program)
        self._changes = Counter(
            "cfpq_changes",
            "Derived rows that were written.",
            ["program", "type", "action"],
            registry=registry,
        )
        self._seconds = Counter(
            "cfpq_stage_seconds", "The time spent in each stage.", ["program", "stage"], registry=registry
        )
        for stage in STAGES:
            self._seconds.labels(program, stage)

    @contextmanager
    def served(self, place: int | str) -> Iterator[None]:
        address, _, port = str(place).rpartition(":")
        if not (port.isascii() and port.isdigit() and 0 < int(port) < 65536):
            raise InputError(f"Metrics are served at PORT or ADDRESS:PORT, not at {place!r}.")
        try:
            server, thread = start_http_server(int(port), address.strip("[]") or LOOPBACK, self._registry)
        except OSError as error:
            raise InputError(f"Cannot serve the metrics at {place}: {error.strerror}.") from None
        try:
            yield
        finally:
            server.shutdown()
            server.server_close()
            thread.join()

    def enter(self, state: str) -> None:
        self._state.state(state)

    def was_current(self, at: float) -> None:
        self._current.set(at)

    def add(self, report: SyncReport) -> None:
        for stage, seconds in report.seconds.items():
            self._seconds.labels(self._program, stage).inc(seconds)
        for title, counts in report.types.items():
            for action in ("created", "updated", "deleted"):
                self._changes.labels(self._program, title, action).inc(getattr(counts, action))
