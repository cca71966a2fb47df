"""Whether every answer of one rule or query is an answer of another, on every graph.

`decide.py` tries the proofs, and then looks for a counter-example.
"""
