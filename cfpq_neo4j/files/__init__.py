"""A graph from files, DataFrames, Arrow tables and networks."""

from .reading import read_files
from .writing import id_heading, written_property
