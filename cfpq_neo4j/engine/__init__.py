"""Evaluates plans on a graph in memory. It knows neither the syntax of programs nor Neo4j."""

from .answers import Answer, evaluate, find_paths
from .paths import Paths

__all__ = ["Answer", "Paths", "evaluate", "find_paths"]
