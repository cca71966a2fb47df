"""Waits for locks and other programs, showing progress and keeping to the time limit."""

import re
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..budget import Budget

POLL_SECONDS = 0.1


@contextmanager
def locked(path: Path, budget: Budget, doing: str) -> Iterator[None]:
    """Hold a lock that the system frees if this process dies."""
    import filelock

    lock = filelock.FileLock(path)
    while not lock.is_locked:
        try:
            lock.acquire(timeout=POLL_SECONDS)
        except filelock.Timeout:
            budget.tick(doing)
    try:
        yield
    finally:
        lock.release()


def run_to_end(
    command: Sequence[str], folder: Path, environment: Mapping[str, str], budget: Budget, doing: str
) -> str | None:
    """Run a program. If it fails, return the start of what it said."""
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(
            command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, stdout=output, stderr=output
        )
        try:
            while process.returncode is None:
                budget.tick(doing)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(POLL_SECONDS)
        finally:
            process.kill()
            process.wait()
        if process.returncode == 0:
            return None
        output.seek(0)
        said = re.sub(r"\x1b\[[0-9;]*m", "", output.read().decode(errors="replace")).strip()
        lines = [line[:600] for line in said.splitlines() if not line.startswith("WARNING")]
        return "\n".join(lines[:2]) or f"Exit code {process.returncode}."
