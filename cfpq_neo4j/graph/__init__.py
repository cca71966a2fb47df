"""The graph in memory, from files and DataFrames."""
