import pytest

from tests.support.engine import hurry
from tests.support.tuning import tune


@pytest.fixture(params=["whole", "in small pieces"])
def pieces(request, monkeypatch):
    """Runs a test as it is, and with tiny slices and every query evaluated apart, as large inputs are."""
    if request.param == "in small pieces":
        tune(
            monkeypatch,
            piece_rows=3,
            first_counted_rows=1,
            piece_steps=4,
            pairs_at_once=3,
            starts_at_once=4,
            many_rows=0,
            many_times=0,
            few_starts=2,
        )
        hurry(monkeypatch)
        tune(monkeypatch, largest_written_out=0)
