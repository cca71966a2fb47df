"""A graph from edge and node files."""

from .reading import read_files

__all__ = ["read_files"]
