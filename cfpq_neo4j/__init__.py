"""Context-free path queries for Neo4j, files and DataFrames."""

__version__ = "0.1.0"
