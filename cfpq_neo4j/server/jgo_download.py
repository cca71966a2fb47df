"""Does the job of Maven where there is none: puts the artifacts named by the arguments into `./jars`.

It runs as a program of its own, so that a time limit or Ctrl-C can end it at once.
"""

import shutil
import sys
from pathlib import Path


def download(artifacts: list[str]) -> None:
    from jgo.config import GlobalSettings
    from jgo.constants import MAVEN_CENTRAL_URL
    from jgo.env import EnvironmentBuilder
    from jgo.maven import MavenContext

    # jgo would take a file that an interrupted run left in its usual repository for a whole one.
    repositories = {"central": MAVEN_CENTRAL_URL, **GlobalSettings.load().repositories}
    context = MavenContext(repo_cache=Path("repository").resolve(), remote_repos=repositories)
    builder = EnvironmentBuilder(context=context, cache_dir=Path("environments").resolve())
    for jar in builder.from_endpoint("+".join(artifacts)).all_jars:
        shutil.copy(jar, "jars")


if __name__ == "__main__":
    try:
        download(sys.argv[1:])
    except Exception as error:
        sys.exit(f"{type(error).__name__}: {error}")
