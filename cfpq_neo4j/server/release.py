"""A release of Neo4j: its settings, its jars, and a Java that can run it."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import platformdirs

from ..budget import Budget
from ..errors import DatabaseError, InputError

DEFAULT_VERSION = "5.26.30"
NEWEST_VERSION = "2026.08.1"
BROWSER_VERSION = "5.24.0"

# Each setting that lets the server call out or announce itself, with the first series that has it.
# An older server would refuse to start over a setting that it does not know.
_TALKATIVE_SETTINGS = {
    "dbms.usage_report.enabled": (5, 26),
    "client.allow_telemetry": (5, 26),
    "server.bolt.telemetry.enabled": (5, 26),
    "dbms.fleet_manager.enabled": (2025, 11),
    "server.fleet_discovery.enabled": (2026, 5),
}
# Without this, a stop idles for ten seconds. It is internal and changes its name from release to release.
_QUICK_STOP = {
    DEFAULT_VERSION: {"internal.dbms.bolt.netty_server_shutdown_quiet_period": "0"},
    NEWEST_VERSION: {"internal.dbms.bolt.netty_server_shutdown_quiet_period_duration": "0s"},
}

# Where package managers put Java without adding it to the PATH.
USUAL_HOMES = (
    ("/usr/lib/jvm", "*"),
    ("/Library/Java/JavaVirtualMachines", "*/Contents/Home"),
    ("/opt/homebrew/opt", "openjdk*"),
    ("/usr/local/opt", "openjdk*"),
    ("~/.sdkman/candidates/java", "*"),
    ("C:/Program Files/Eclipse Adoptium", "*"),
)

_POM = """<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>local</groupId><artifactId>neo4j-with-browser</artifactId><version>1</version>
  <packaging>pom</packaging>
  <dependencies>{}</dependencies>
</project>
"""
_DEPENDENCY = "<dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></dependency>"

POLL_SECONDS = 0.1


@dataclass(frozen=True)
class Release:
    version: str

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[0-9]{1,4}\.[0-9]{1,2}\.[0-9]{1,3}", self.version) or self.series < (5, 26):
            raise InputError(
                f"{self.version!r} is not a release of Neo4j from 5.26 on. "
                f"Write it in full, such as {DEFAULT_VERSION} or {NEWEST_VERSION}."
            )

    @property
    def series(self) -> tuple[int, int]:
        major, minor, _ = self.version.split(".")
        return int(major), int(minor)

    @property
    def javas(self) -> tuple[int, ...]:
        """The versions of Java that this release supports, oldest first."""
        return (17, 21) if self.series == (5, 26) else (21, 25)

    @property
    def artifacts(self) -> tuple[str, ...]:
        """The Maven coordinates of the server and of Browser."""
        return f"org.neo4j:neo4j:{self.version}", f"org.neo4j.client:neo4j-browser:{BROWSER_VERSION}"

    @property
    def quick_stop(self) -> dict[str, str]:
        return _QUICK_STOP.get(self.version, {})

    @property
    def quiet_settings(self) -> dict[str, str]:
        """The settings that turn telemetry and discovery off."""
        return {name: "false" for name, since in _TALKATIVE_SETTINGS.items() if self.series >= since}


@dataclass(frozen=True)
class Java:
    program: Path
    version: int


def find_java(release: Release, budget: Budget | None = None) -> Java:
    """The first Java that the release supports, or else a newer one. `JAVA_HOME` and the PATH go first."""
    budget, others = budget or Budget(), []
    for program in dict.fromkeys(_programs()):
        version = _version(program, budget.seconds_left())
        budget.tick("looking for Java")
        if version in release.javas:
            return Java(program, version)
        if version:
            others.append(Java(program, version))
    least = release.javas[0]
    if newer := [java for java in others if java.version > least]:
        return min(newer, key=lambda java: java.version)
    found = f"the newest one here is {max(java.version for java in others)}" if others else "none was found"
    raise DatabaseError(
        f"Neo4j {release.version} needs Java {least} or later, and {found}.\n"
        f"Install it (Debian and Ubuntu: apt install openjdk-{least}-jre-headless; "
        f"macOS: brew install openjdk@{least}), or set JAVA_HOME.\n"
        "Without Java you can still query files, with --graph EDGES.csv, or use another server, with --uri."
    )


def _programs() -> Iterator[Path]:
    chosen = [Path(home) for home in [os.environ.get("JAVA_HOME")] if home]
    usual = [home for root, pattern in USUAL_HOMES for home in sorted(Path(root).expanduser().glob(pattern))]
    for folder in [*(home / "bin" for home in chosen), None, *(home / "bin" for home in usual)]:
        if program := shutil.which("java", path=folder):
            yield Path(program).resolve()


def _version(program: Path, seconds: float | None) -> int | None:
    try:
        banner = subprocess.run([program, "-version"], capture_output=True, timeout=seconds).stderr
    except (OSError, subprocess.TimeoutExpired):
        return None
    # Java 8 calls itself "1.8.0".
    match = re.search(rb'version "(?:1\.)?(\d+)', banner)
    return int(match[1]) if match else None


def fetch_jars(release: Release, java: Java, budget: Budget) -> Path:
    """The folder with the release's jars. It appears by one rename, so if it exists it is whole."""
    cache = platformdirs.user_cache_path("cfpq-neo4j", appauthor=False)
    folder = cache / f"neo4j-{release.version}"
    if folder.exists():
        return folder
    doing = f"downloading Neo4j {release.version} (about 150 MB, only this once)"
    cache.mkdir(parents=True, exist_ok=True)
    with locked(cache / f"{folder.name}.lock", budget, doing):
        if not folder.exists():
            budget.tick(doing)
            for abandoned in cache.glob(f"{folder.name}.part*"):
                shutil.rmtree(abandoned, ignore_errors=True)
            # A folder of its own, since the Maven of a killed run may still be writing to the last one.
            work = cache / f"{folder.name}.part{os.getpid()}"
            (work / "jars").mkdir(parents=True)
            try:
                _download(release, java, work, budget, doing)
                (work / "jars").rename(folder)
            finally:
                shutil.rmtree(work, ignore_errors=True)
    return folder


def _download(release: Release, java: Java, work: Path, budget: Budget, doing: str) -> None:
    if maven := shutil.which("mvn"):
        dependencies = "".join(_DEPENDENCY.format(*artifact.split(":")) for artifact in release.artifacts)
        (work / "pom.xml").write_text(_POM.format(dependencies))
        command = [maven, "--batch-mode", "--quiet", "--strict-checksums", "dependency:copy-dependencies"]
        command += ["-DincludeScope=runtime", "-DoutputDirectory=jars"]
    else:
        command = [sys.executable, "-P", str(Path(__file__).with_name("jgo_download.py")), *release.artifacts]
    environment = {**os.environ, "JAVA_HOME": str(java.program.parent.parent)}
    if complaint := run_to_end(command, work, environment, budget, doing):
        raise DatabaseError(
            f"Neo4j {release.version} could not be downloaded from Maven Central. "
            f"Check the version and the network, then try again.\n{complaint}"
        )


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
