"""What only a real process shows: imports, signals and pipes."""

import errno
import io
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.support.commands import assert_refused, cli, finish, heed_ctrl_c, spawn

HEAVY = {"numpy", "numba", "pandas", "pyarrow", "neo4j"}
SIBLINGS = "query", "-e", "S = :T ^:T", "--graph", "star.csv"


@pytest.fixture
def star(family):
    """A graph in which `SIBLINGS` has 900 million rows."""
    Path("star.csv").write_text("source,type,target\n" + "".join(f"{n},T,hub\n" for n in range(30_000)))


def imported(*arguments):
    run = subprocess.run([sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-2000:]
    modules = {line.rpartition("|")[2].strip().partition(".")[0] for line in run.stderr.splitlines()}
    assert "cfpq_neo4j" in modules
    return modules & HEAVY


def test_light_commands_import_nothing_heavy(family):
    assert imported("-c", "import cfpq_neo4j; cfpq_neo4j.parse('S = :A')") == set()
    assert imported("-m", "cfpq_neo4j", "--help") == set()
    assert imported("-m", "cfpq_neo4j", "check", "family.cfpq") == set()


def test_a_small_query_on_files_needs_no_compiler_pandas_or_driver(family):
    assert imported("-m", "cfpq_neo4j", "query", "family.cfpq", *family) <= {"numpy", "pyarrow"}


# Arrow's threads run only while the main one waits, and it keeps the interpreter to itself until it exits.
LATE_THREADS = """
import ctypes, os, sys
from cfpq_neo4j.files.reading import read_files

os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
read_files(["edges.csv"])
for thread in set(map(int, os.listdir("/proc/self/task"))) - {os.getpid()}:
    os.sched_setscheduler(thread, os.SCHED_IDLE, os.sched_param(0))
sys.setswitchinterval(100)
read_files(["edges.csv"])
ctypes.PyDLL(None).usleep(50_000)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it sets the priority of threads as Linux does")
def test_arrows_threads_may_end_after_the_interpreter(family):
    for _ in range(4):
        run = subprocess.run([sys.executable, "-c", LATE_THREADS], capture_output=True, text=True, timeout=60)
        assert (run.returncode, run.stderr) == (0, "")


@pytest.mark.parametrize(("options", "code"), [([], 0), (["--fail-if-any"], 1)])
def test_a_reader_may_leave_early(star, options, code):
    process = spawn(*SIBLINGS, *options)
    assert process.stdout.readline() == "source,target\n"
    process.stdout.close()
    result = finish(process)
    assert result.code == code
    assert "rror" not in result.err


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_leaves_no_half_written_file(star, number, code):
    before = set(Path().iterdir())
    process = spawn(*SIBLINGS, "--output", "rows.csv", preexec_fn=heed_ctrl_c)
    while process.poll() is None and not any(file.stat().st_size for file in Path().glob(".rows.csv*")):
        time.sleep(0.02)
    process.send_signal(number)
    result = finish(process)
    assert (result.code, result.err.splitlines()[-1]) == (code, "Interrupted.")
    assert set(Path().iterdir()) == before


@pytest.mark.parametrize(
    "system", ["pass", "del signal.SIGALRM, signal.setitimer"], ids=["alarm", "no alarm"]
)
def test_the_time_limit_ends_even_one_long_native_call(system):
    script = f"""
import hashlib, signal
{system}
from cfpq_neo4j.__main__ import main
from cfpq_neo4j.cli.app import app, command

def stuck():
    hashlib.pbkdf2_hmac("sha256", b"", b"", 2_000_000_000)

app.command()(command(stuck))
main()
"""
    arguments = [sys.executable, "-c", script, "stuck", "--timeout", "0.1"]
    run = subprocess.run(arguments, capture_output=True, text=True, timeout=60)
    assert (run.returncode, run.stderr) == (4, "Error: The time limit of 0.1 s was reached.\n")


@pytest.mark.parametrize(("system", "code"), [("win32", 0), ("linux", 2)])
def test_on_windows_a_closed_pipe_is_an_invalid_argument(family, monkeypatch, system, code):
    def rows(_):
        yield "source,target\n"
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr("cfpq_neo4j.cli.terminal.sys", SimpleNamespace(platform=system, stderr=io.StringIO()))
    monkeypatch.setattr("cfpq_neo4j.render.tables.Export.__iter__", rows)
    assert cli("query", "family.cfpq", *family).code == code


def test_a_fault_is_one_message_and_never_the_answer_no(family, monkeypatch):
    monkeypatch.setattr("cfpq_neo4j.api.session.prepare", lambda *_: 1 / 0)
    assert_refused(cli("query", "family.cfpq", *family), 70, "division by zero", "CFPQ_DEBUG")


def test_the_version():
    from importlib.metadata import version

    assert cli("--version")[:2] == (0, f"cfpq-neo4j {version('cfpq-neo4j')}\n")
