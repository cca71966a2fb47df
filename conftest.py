"""The graph that the examples in docstrings ask about."""

import pytest


@pytest.fixture(autouse=True)
def family_in_doctests(request):
    if isinstance(request.node, pytest.DoctestItem) and ".api." in request.node.name:
        import pandas as pd

        import cfpq_neo4j as cfpq

        edges = {
            "source": ["bob", "cat", "dan", "eve"],
            "type": "PARENT",
            "target": ["ann", "ann", "bob", "cat"],
        }
        request.getfixturevalue("doctest_namespace")["family"] = cfpq.from_pandas(pd.DataFrame(edges))
