"""`--timeout` and `--memory`, and ending a command promptly at a limit or a signal."""

import _thread
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Annotated, NoReturn

from typer import Option

from ..api.limits import SharedBudget, checked_seconds, parse_size
from ..budget import Budget
from ..errors import LimitError
from . import terminal

# Work that watches its budget stops first, and can say what it was doing.
GRACE_SECONDS = 0.5
# What the system's timers can count: three years, or 49 days on Windows.
LONGEST_SECONDS = min(1e8, threading.TIMEOUT_MAX - 1)

PATIENCE_SECONDS = 0.6
REPEAT_SECONDS = 2
# Work that watches its budget stops at the limit itself, and can say what grew.
MEMORY_GRACE = 0.03
# No process grows faster than this many bytes a second, which tells how soon to look again.
FASTEST_GROWTH = 2e10


@dataclass(frozen=True)
class Deadline:
    """The option that every command has."""

    timeout: Annotated[
        float | None,
        Option("--timeout", metavar="SECONDS", help="Give up after this time, with exit code 4."),
    ] = None

    def enforced(self) -> AbstractContextManager[None]:
        """Stop even work that never looks at the clock, such as a wait for a server."""
        seconds = checked_seconds(self.timeout)
        if seconds is None or threading.current_thread() is not threading.main_thread():
            return nullcontext()
        error = LimitError(f"The time limit of {seconds:g} s was reached.")
        return alarm(min(seconds, LONGEST_SECONDS) + GRACE_SECONDS, error)


@dataclass(frozen=True)
class Limits(Deadline):
    """The options of a command that computes."""

    memory: Annotated[
        str | None,
        Option(
            "--memory", metavar="SIZE", help="Bound the process, as in 2GB. By default, most of what is free."
        ),
    ] = None
    threads: Annotated[
        int | None,
        Option(
            "--threads",
            metavar="N",
            min=1,
            help="How many compute at once. By default one for each core, up to 8.",
        ),
    ] = None

    def budget(self) -> Budget:
        """A budget whose time starts now, and that shows progress on a terminal.

        Its memory limit ends a process that `watch` has taken over.
        """
        memory = None if self.memory is None else parse_size(self.memory)
        budget = SharedBudget(self.timeout, memory, terminal.progress, self.threads)
        if _owns_process.is_set():
            threading.Thread(target=_guard, args=[budget], name="cfpq-memory", daemon=True).start()
        return budget


@dataclass(frozen=True)
class ClusterLimits(Limits):
    """The options of a command that a cluster can compute."""

    scheduler: Annotated[
        str | None, Option("--scheduler", metavar="ADDRESS", help="Compute on this Dask cluster.")
    ] = None


# Ending a command promptly on Ctrl-C, SIGTERM or one of its limits.
# A signal raises an exception, so that files and leases are tidied away. But Python handles signals
# only between its own instructions, and a compilation or a large sort is one long instruction. A
# thread therefore ends the process if a signal has waited too long. Another ends it if it outgrows
# the memory limit inside a library, which cannot be asked beforehand how much it will take.


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM, with the exit code that shells expect."""

    def __init__(self, number: int = signal.SIGINT) -> None:
        super().__init__("Interrupted.")
        self.exit_code = 128 + number


# Half-written files, to be removed even if the process has to end at once.
drafts: set[Path] = set()

_errors: dict[int, Interrupted | LimitError] = {}
_handled: SimpleQueue[int] = SimpleQueue()
_owns_process = threading.Event()


@contextmanager
def alarm(seconds: float, error: LimitError) -> Iterator[None]:
    """Raise the error if the block takes longer, and again later in case a library has caught it."""
    # Windows has no alarm, so there a thread stands in for it, with a signal that has no other use.
    number, timer = (
        (signal.SIGALRM, _system_timer) if hasattr(signal, "SIGALRM") else (signal.SIGABRT, _own_timer)
    )
    _errors[number] = error
    previous = signal.signal(number, _raise)
    try:
        with timer(seconds):
            yield
    finally:
        signal.signal(number, previous)


@contextmanager
def _system_timer(seconds: float) -> Iterator[None]:
    """Unlike a thread, it also rings during a call that keeps Python's lock, such as a regex's."""
    signal.setitimer(signal.ITIMER_REAL, seconds, REPEAT_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


@contextmanager
def _own_timer(seconds: float) -> Iterator[None]:
    done = threading.Event()

    def ring() -> None:
        pause = seconds
        while not done.wait(pause):
            _thread.interrupt_main(signal.SIGABRT)
            pause = REPEAT_SECONDS

    threading.Thread(target=ring, name="cfpq-alarm", daemon=True).start()
    try:
        yield
    finally:
        done.set()


def watch() -> None:
    """Take over the signals of the whole process."""
    for number in signal.SIGINT, signal.SIGTERM:
        if signal.getsignal(number) is not signal.SIG_IGN:
            _errors[number] = Interrupted(number)
            signal.signal(number, _raise)
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach(), warn_on_full_buffer=False)
    threading.Thread(target=_enforce, args=[reader], name="cfpq-signals", daemon=True).start()
    sys.unraisablehook = _notice_swallowed
    _owns_process.set()


def _guard(budget: Budget) -> None:
    while (left := budget.memory_left() + MEMORY_GRACE * budget.memory) > 0:
        time.sleep(min(max(left / FASTEST_GROWTH, 0.001), 1))
    _abandon(budget.outgrown("this command"))


def _raise(number: int, _frame: object) -> None:
    _handled.put(number)
    raise _errors[number]


def _enforce(signals: socket.socket) -> None:
    while received := signals.recv(1):
        # A command may have put its own handler in the place of ours.
        if signal.getsignal(received[0]) is _raise:
            try:
                _handled.get(timeout=PATIENCE_SECONDS)
            except Empty:
                _abandon(_errors[received[0]])


def _notice_swallowed(unraisable: "sys.UnraisableHookArgs") -> None:
    """Python drops an exception that strikes in a finalizer or a callback, which the compiler is full of."""
    for error in _errors.values():
        if unraisable.exc_value is error:
            _abandon(error)
    sys.__unraisablehook__(unraisable)


def _abandon(error: Interrupted | LimitError) -> NoReturn:
    try:
        for draft in drafts:
            # Windows deletes no file that is still open.
            with suppress(OSError):
                draft.unlink()
        terminal.say(f"Error: {error}" if isinstance(error, LimitError) else str(error))
    finally:
        os._exit(error.exit_code)
