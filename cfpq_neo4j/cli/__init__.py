"""The commands. `app.py` lists them, and `options.py` and `connection.py` hold what they share."""
