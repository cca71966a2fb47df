"""Whether every answer of one rule or query is an answer of another, on every graph.

The *narrow* side is the one that is to be contained, and the *wide* side the other. `decide.py` writes both
as unions of conjunctions (`shapes.py`), and then tries these in order:

- `inclusion.py` decides where the wide side is regular, with `automaton.py`;
- `mapping.py` proves more by the form of the two;
- it runs both on graphs (`examples.py`), which `expansions.py` makes of the narrow side.
"""
