"""Standard error, with its notes, warnings and line of progress."""

import errno
import logging
import math
import shutil
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..budget import IDLE
from ..errors import CfpqWarning
from ..render.escapes import one_line, printable


def show(text: str) -> None:
    """Print a result for people to read, on standard output."""
    progress.clear()
    print(printable(text))


def say(text: str) -> None:
    """Print a note on standard error."""
    progress.clear()
    # The work goes on even if nobody listens.
    with suppress(OSError):
        print(printable(text), file=sys.stderr, flush=True)


def is_closed_pipe(error: BaseException) -> bool:
    """Whether a write failed because its reader has left, which Windows calls an invalid argument."""
    if sys.platform == "win32" and isinstance(error, OSError) and error.errno == errno.EINVAL:
        return error.filename is None
    return isinstance(error, BrokenPipeError)


class _Progress:
    """One line on a terminal that says what long work is doing. Quick work shows none.

    Elsewhere it is silent or, after `log`, adds a line now and then.
    """

    QUIET_SECONDS = 0.5
    REDRAW_SECONDS = 0.1
    # The first and the longest wait between two lines of a log.
    LOG_SECONDS = (10.0, 60.0)

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._visible = False
        self.restart()

    def restart(self) -> None:
        self._started = time.monotonic()
        self._due = self._started + self.QUIET_SECONDS
        self._log_due = math.inf

    def log(self) -> None:
        self._log_due = time.monotonic() + self.LOG_SECONDS[0]

    def __call__(self, doing: str, at_once: bool = False) -> None:
        """`at_once` is for work that will not report again until it is done."""
        now = time.monotonic()
        if doing == IDLE and self._log_due < math.inf:
            self._started = now
            self.log()
        if not at_once and now < self._due:
            return
        self._due, line = now + self.REDRAW_SECONDS, one_line(f"{now - self._started:.0f} s: {doing}")
        if sys.stderr.isatty():
            self._draw(line)
        elif now >= self._log_due:
            self._log_due = now + min(now - self._started, self.LOG_SECONDS[1])
            say(line)

    def clear(self) -> None:
        self._due = time.monotonic() + self.QUIET_SECONDS
        if self._visible:
            self._draw("")

    def _draw(self, line: str) -> None:
        width = shutil.get_terminal_size().columns - 1
        # Windows' older console would print the code that erases a line.
        erase = " " * width + "\r" if sys.platform == "win32" else "\x1b[K"
        with self._lock:
            print(f"\r{erase}{line[:width]}", end="", file=sys.stderr, flush=True)
            self._visible = bool(line)


progress = _Progress()


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # A note has the level of a warning where Python's callers should see it by default too.
        is_warning = record.levelno >= logging.WARNING and not getattr(record, "is_note", False)
        say(("Warning: " if is_warning else "") + record.getMessage())


@contextmanager
def messages() -> Iterator[None]:
    """Print the package's log, and each of its warnings once, while a command runs."""
    seen: set[str] = set()

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            say(f"Warning: {message}")

    logger, notes = logging.getLogger("cfpq_neo4j"), _Notes()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(notes)
    # The driver logs what it then raises, and the user needs only one message.
    logging.getLogger("neo4j").addHandler(_SILENCE)
    progress.restart()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", CfpqWarning)
            warnings.showwarning = show_warning
            yield
    finally:
        progress.clear()
        logger.removeHandler(notes)
        logger.setLevel(level)


_SILENCE = logging.NullHandler()
