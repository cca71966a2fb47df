"""Witnesses, the forest of all matching paths, and listing them."""
