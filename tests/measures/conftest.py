import pytest

from tests.support.tuning import tune


@pytest.fixture(params=["python", "compiled", "in small pieces"])
def mode(request, monkeypatch):
    """Runs a test as plain Python, compiled, and compiled with tiny slices, as large inputs are."""
    tune(monkeypatch, kernels="python" if request.param == "python" else "compiled")
    if request.param == "in small pieces":
        tune(
            monkeypatch,
            piece_rows=3,
            largest_written_out=0,
            few_starts=1,
            deep_search=2,
            quota=(20, 20),
            pairs_at_once=3,
        )
    return request.param
