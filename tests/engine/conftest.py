import pytest

from tests.support.engine import hurry
from tests.support.tuning import tune


@pytest.fixture(params=["python", "compiled", "sparse in small steps", "in a hurry"])
def mode(request, monkeypatch):
    """Runs a test as plain Python, compiled, with lists for reaches and many pauses, and as `hurry` says."""
    tune(monkeypatch, kernels="python" if request.param == "python" else "compiled")
    if request.param == "sparse in small steps":
        tune(
            monkeypatch,
            set_density=0,
            cost_density=0,
            shared_fan_in=0,
            quota=(200, 200),
            slice_work=200,
            grounding_work=10**18,
            starts_at_once=2,
            requests_at_once=7,
            moves_at_once=(3, 3),
            crowded_moves=0,
            pairs_at_once=3,
            facts_apart=8,
        )
    if request.param == "in a hurry":
        hurry(monkeypatch)
        tune(monkeypatch, heavy_work=1, heavy_graph_work=0)
    return request.param
