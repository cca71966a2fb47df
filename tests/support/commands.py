"""Running the command line, in this process for speed or in its own where that is the point."""

import io
import signal
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

from cfpq_neo4j.cli.app import run


class Result(NamedTuple):
    code: int
    out: str
    err: str


def _stream(terminal):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", newline="", write_through=True)
    stream.isatty = lambda: terminal
    return stream


def cli(*arguments, terminal=False):
    """With `terminal`, standard output claims to be one."""
    out, err = _stream(terminal), _stream(False)
    with redirect_stdout(out), redirect_stderr(err):
        code = run([str(argument) for argument in arguments])
    return Result(code, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())


def spawn(*arguments, **options):
    """The command as a process whose output is piped."""
    command = [sys.executable, "-m", "cfpq_neo4j", *map(str, arguments)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, encoding="utf-8", **{**pipes, **options})


def heed_ctrl_c():
    """For `preexec_fn`. A shell's background job ignores SIGINT, and so would the processes of its tests."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def finish(process, seconds=120):
    try:
        out, err = process.communicate(timeout=seconds)
    finally:
        process.kill()
    return Result(process.returncode, out, err)


def login(server):
    return "-a", server.uri, "-u", server.auth[0], "-p", server.auth[1]


def assert_refused(result, code, *words):
    """One message with these words, no traceback, and no result."""
    assert (result.code, result.out) == (code, ""), result.err
    assert result.err.count("Error: ") == 1, result.err
    assert "Traceback" not in result.err
    for word in words:
        assert word in result.err, result.err
