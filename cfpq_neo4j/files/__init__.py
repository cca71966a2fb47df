"""A graph from files, DataFrames, Arrow tables and networks."""

from .properties import id_heading, written_property
from .reading import read_files
