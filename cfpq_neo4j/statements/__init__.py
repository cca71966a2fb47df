"""Cypher statements with rules in them."""
