"""Fetches the jars of Neo4j and Browser into the user's cache. They are GPL, so the package ships none."""

import os
import shutil
import sys
from pathlib import Path

import platformdirs

from ..budget import Budget
from ..errors import DatabaseError
from .java import Java
from .release import Release
from .waiting import locked, run_to_end

_POM = """<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>local</groupId><artifactId>neo4j-with-browser</artifactId><version>1</version>
  <packaging>pom</packaging>
  <dependencies>{}</dependencies>
</project>
"""
_DEPENDENCY = "<dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></dependency>"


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
