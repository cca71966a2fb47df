"""Runs a check on many random programs, and makes sure that most of them put it to the test."""

from collections import Counter
from contextlib import contextmanager
from random import Random

from hypothesis import settings

from cfpq_neo4j import InputError


def try_many(check, seed, share=1.0, least_answered=1 / 2):
    """`check(random)` gives the size of the answer that it has checked, or `None` for a fair refusal.

    Hypothesis's profile says how many trials there are. It does not draw them, since it cannot tell how
    many came out empty.
    """
    trials = range(round(settings().max_examples * share))
    sizes = Counter(check(Random(f"{seed} {trial}")) for trial in trials)
    answered = len(trials) - sizes[None] - sizes[0]
    assert answered > len(trials) * least_answered, f"Too many were refused or empty: {sizes}"


def unless_unweighted(check):
    """A random pattern may have only a type without the weight, which is a fair refusal."""

    def trial(random):
        try:
            return check(random)
        except InputError as error:
            if "has nothing to measure" not in str(error):
                raise
            return None

    return trial


@contextmanager
def showing(*inputs):
    """Adds the inputs to any failure."""
    try:
        yield
    except Exception as error:
        error.add_note("\n".join(map(str, inputs)))
        raise
