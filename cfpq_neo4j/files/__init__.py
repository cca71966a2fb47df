"""A graph from files, DataFrames, Arrow tables and networks."""

from .reading import read_files
from .writing import csv_property
