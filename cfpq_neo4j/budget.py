"""The time and memory that a job may use, and where it reports its progress."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from functools import cache, lru_cache
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, NamedTuple

from .errors import LimitError, MemoryLimitError

if TYPE_CHECKING:
    import psutil

# The share of the free memory that a job takes when the caller names no limit.
DEFAULT_SHARE = 0.8
# Asking the system for the size of the process takes longer than a small step of work. So it is asked only
# before an allocation of more than this many bytes, and otherwise once in this many seconds.
SMALL_BYTES = 1 << 20
LOOK_SECONDS = 0.002
# Asking for the free memory takes as long as a small question, so jobs this close share one answer.
DEFAULT_SECONDS = 0.1

# What a watch is doing while nothing changes.
IDLE = "watching for changes"

# More threads would mostly wait for memory.
MOST_DEFAULT_THREADS = 8

# With this many bytes left, the size of the process may be known from this many seconds ago.
AMPLE_BYTES, AMPLE_SECONDS = 1 << 30, 0.02

PROCESS, OVERCOMMIT = Path("/proc/self"), Path("/proc/sys/vm/overcommit_memory")
# Version 1 of Linux's control groups writes "no limit" as a number close to 2**63.
UNLIMITED = 2**62

# When the size of the process was last asked for, and what it was.
_last_look = (0.0, 0)


class Budget:
    """Long work calls `tick` several times a second, and `reserve` before it allocates much."""

    def __init__(
        self,
        seconds: float | None = None,
        memory: int | None = None,
        progress: Callable[[str], None] | None = None,
        threads: int | None = None,
    ) -> None:
        # What was asked for, by the names of the API's keywords.
        self.limits = {"timeout": seconds, "memory": memory, "progress": progress, "threads": threads}
        self.seconds = seconds
        self.threads = threads or _default_threads()
        self.memory = memory or _default_memory(int(time.perf_counter() / DEFAULT_SECONDS), os.getpid())
        self._started = self._looked = time.perf_counter()
        self._progress = progress

    @property
    def is_watched(self) -> bool:
        """Whether a long wait has to `tick`."""
        return self.seconds is not None or self._progress is not None

    def seconds_left(self) -> float | None:
        return None if self.seconds is None else self.seconds - (time.perf_counter() - self._started)

    def restart(self) -> None:
        """Let the time start anew."""
        self._started = time.perf_counter()

    def end_by(self, other: "Budget") -> None:
        """Take over the other's time limit, if that comes first."""
        own, left = self.seconds_left(), other.seconds_left()
        if left is not None and (own is None or left < own):
            self.seconds, self._started = other.seconds, other._started

    def memory_left(self) -> int:
        """The bytes by which the whole process may still grow."""
        global _last_look
        now = time.perf_counter()
        if now - _last_look[0] >= AMPLE_SECONDS or self.memory - _last_look[1] < AMPLE_BYTES:
            _last_look = now, _resident()
        return self.memory - _last_look[1]

    def tick(self, doing: str) -> None:
        """Report what is going on, such as "reading :KNOWS". Raises `LimitError` once a limit is passed."""
        if self._progress:
            self._progress(doing)
        now = time.perf_counter()
        if self.seconds is not None and now - self._started >= self.seconds:
            raise LimitError(f"The time limit of {self.seconds:g} s was reached while {doing}.")
        if now - self._looked >= LOOK_SECONDS:
            self._looked = now
            if self.memory_left() < 0:
                raise self.outgrown(doing)

    def reserve(self, size: int, what: str) -> None:
        """Raise `LimitError`, naming `what` grew, unless `size` more bytes fit."""
        if size > SMALL_BYTES and size > self.memory_left():
            raise self.exhausted(what)

    def exhausted(self, what: str) -> MemoryLimitError:
        return MemoryLimitError(
            f"The memory limit of {self.memory / 1e6:,.0f} MB is too small for {what}. "
            "Ask about fewer nodes, or raise --memory."
        )

    def outgrown(self, doing: str) -> MemoryLimitError:
        return MemoryLimitError(
            f"The memory limit of {self.memory / 1e6:,.0f} MB is too small for {doing}. Raise --memory."
        )

    @contextmanager
    def for_threads(self) -> Iterator["Budget"]:
        """The same limits for helping threads. They report no progress, and stop once the block has ended."""
        quiet = copy(self)
        quiet._progress = None
        try:
            yield quiet
        finally:
            quiet.seconds = 0

    @contextmanager
    def during(self, doing: str) -> Iterator[None]:
        """Within the block, `checkpoint` charges this budget. A generator must not yield from inside it."""
        token = _stage.set((self, doing))
        try:
            yield
        except MemoryError:
            raise refused(doing) from None
        finally:
            _stage.reset(token)


_stage: ContextVar[tuple[Budget, str] | None] = ContextVar("stage", default=None)


def checkpoint(size: int = 0, purpose: str | None = None) -> None:
    """A `tick`, and a check that `size` more bytes fit, for code that is handed no budget.

    Parsing, planning and decoding are many small functions that also serve where there is no limit.
    """
    if stage := _stage.get():
        budget, doing = stage
        budget.tick(doing)
        if size > SMALL_BYTES and size > budget.memory_left():
            raise budget.outgrown(purpose or doing)


def refused(what: str) -> MemoryLimitError:
    """For when the system gives less than the budget allows, so that a higher limit would not help."""
    return MemoryLimitError(f"The system has no more memory to give for {what}. Ask about fewer nodes.")


def reserve_import(module: str, size: int) -> None:
    """A `checkpoint` before a large library is loaded."""
    if module not in sys.modules:
        checkpoint(size, f"loading {module}")


def room() -> int:
    """The bytes that `checkpoint` would still grant."""
    stage = _stage.get()
    return stage[0].memory_left() if stage else _free()


@cache
def charges_untouched_memory() -> bool:
    """Whether memory counts against a limit of the system from when it is mapped, and not once it is written.

    So it does on Windows, under `ulimit -v` or `-d`, and on a Linux that never overcommits.
    """
    if sys.platform == "win32":
        return True
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    if any(limit != resource.RLIM_INFINITY for limit in limits):
        return True
    try:
        return OVERCOMMIT.read_text().strip() == "2"
    except OSError:  # Not Linux.
        return False


@cache
def _default_threads() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, MOST_DEFAULT_THREADS)


@lru_cache(1)
def _default_memory(period: int, pid: int) -> int:
    return _resident() + int(_free() * DEFAULT_SHARE)


def _resident() -> int:
    return _process(os.getpid()).memory_info().rss


@cache
def _process(pid: int) -> "psutil.Process":
    # Checking a program needs no budget, and starts sooner without this import.
    import psutil

    return psutil.Process(pid)


class _GroupFiles(NamedTuple):
    """A control group's files, and the start of the lines of `memory.stat` that include its subgroups."""

    limit: str
    usage: str
    total: str


_VERSIONS = {
    "cgroup": _GroupFiles("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    "cgroup2": _GroupFiles("memory.max", "memory.current", ""),
}


def _free() -> int:
    """The system's figure ignores a container, which is a control group or several nested ones."""
    import psutil

    groups = (_free_in(*group) for group in _limited_groups(PROCESS))
    return min([psutil.virtual_memory().available, *(free for free in groups if free is not None)])


def _free_in(folder: Path, names: _GroupFiles) -> int | None:
    try:
        limit, usage = (int((folder / name).read_text()) for name in (names.limit, names.usage))
        words = (folder / "memory.stat").read_text().split()
        counts = dict(zip(words[::2], map(int, words[1::2]), strict=True))
    except (OSError, ValueError):  # No such controller here, or the limit is "max".
        return None
    # Version 1 also tells the limit of outer groups that a container cannot see.
    limit = min(limit, counts.get("hierarchical_memory_limit", limit))
    # The usage includes cached files, which the system drops before it ends a process.
    cached = sum(counts.get(f"{names.total}{age}_file", 0) for age in ("active", "inactive"))
    return max(limit - usage + cached, 0) if limit < UNLIMITED else None


@cache
def _limited_groups(process: Path) -> list[tuple[Path, _GroupFiles]]:
    try:
        return [group for group in _groups(process) if _free_in(*group) is not None]
    except (OSError, ValueError):  # Not Linux.
        return []


def _groups(process: Path) -> Iterator[tuple[Path, _GroupFiles]]:
    own = {}
    for line in (process / "cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in (process / "mountinfo").read_text(errors="replace").splitlines():
        mount, _, system = line.partition(" - ")
        version = system.partition(" ")[0]
        if version in own:
            root, folder = mount.split()[3:5]
            # A container sees only the part of the tree below `root`.
            inside = own[version].relative_to(root if own[version].is_relative_to(root) else own[version])
            for group in (inside, *inside.parents):
                yield Path(folder, group), _VERSIONS[version]
