"""Evaluates plans on a graph in memory. It knows neither the syntax of programs nor Neo4j."""

from .answers import IN_TURN, Answer, Executor, Given, evaluate
