"""A real Neo4j with Browser on this machine, without Docker."""

from .local import LocalServer, default_directory, known_server, running_server
from .release import DEFAULT_VERSION, NEWEST_VERSION
