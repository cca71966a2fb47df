"""The commands. `app.py` lists them, and `options.py`, `graphs.py` and `limits.py` hold what they share."""
