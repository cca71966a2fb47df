import pytest

from cfpq_neo4j.engine import productions, solver
from cfpq_neo4j.engine.kernels import runner
from cfpq_neo4j.engine.lengths import LengthSolver
from cfpq_neo4j.engine.sets import SetSolver


@pytest.fixture(params=["python", "compiled", "sparse in small steps"])
def mode(request, monkeypatch):
    """Runs a test as plain Python, compiled, and with lists for rows and a pause after every few tasks."""
    monkeypatch.setattr(runner, "mode", "python" if request.param == "python" else "compiled")
    if request.param == "sparse in small steps":
        monkeypatch.setattr(SetSolver, "density", 0)
        monkeypatch.setattr(LengthSolver, "density", 0)
        monkeypatch.setattr(productions, "SHARED_FAN_IN", 0)
        monkeypatch.setattr(solver, "quota", lambda: 200)
        monkeypatch.setattr(solver, "SOURCES_AT_ONCE", 2)
        monkeypatch.setattr(solver, "ERRANDS_AT_ONCE", 7)
        monkeypatch.setattr(solver, "PAIRS_AT_ONCE", 3)
    return request.param
