from cfpq_neo4j.tuning import TUNING


def tune(monkeypatch, **values):
    """Changes sizes and waits for one test. A name that `TUNING` lacks is an error."""
    for name, value in values.items():
        monkeypatch.setattr(TUNING, name, value)
