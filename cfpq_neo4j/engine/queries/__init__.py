"""Evaluates relations: joins of path rules, and groups of named paths."""
