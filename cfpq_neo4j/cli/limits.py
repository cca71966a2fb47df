"""`--timeout` and `--memory`."""

import threading
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Annotated

from typer import Option

from ..api.limits import SharedBudget, checked_seconds, parse_size
from ..budget import Budget
from ..errors import LimitError
from . import interrupts, terminal

# Work that watches its budget stops first, and can say what it was doing.
GRACE_SECONDS = 0.5
# What the system's timers can count: three years, or 49 days on Windows.
LONGEST_SECONDS = min(1e8, threading.TIMEOUT_MAX - 1)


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
        return interrupts.alarm(min(seconds, LONGEST_SECONDS) + GRACE_SECONDS, error)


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
        """A budget whose time starts now, and that shows progress on a terminal."""
        memory = None if self.memory is None else parse_size(self.memory)
        return interrupts.guarded(SharedBudget(self.timeout, memory, terminal.progress, self.threads))


@dataclass(frozen=True)
class ClusterLimits(Limits):
    """The options of a command that a cluster can compute."""

    scheduler: Annotated[
        str | None, Option("--scheduler", metavar="ADDRESS", help="Compute on this Dask cluster.")
    ] = None
