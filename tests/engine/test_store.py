"""What is kept with a graph stays sound and small, whoever asks and however often."""

from threading import Thread

import numpy as np
import pandas as pd

import cfpq_neo4j as cfpq
from cfpq_neo4j.budget import Budget
from cfpq_neo4j.engine.moves import store, tables
from cfpq_neo4j.engine.moves.context import Context
from tests.support.engine import numbered_graph
from tests.support.tuning import tune


def test_no_other_thread_moves_a_table_while_it_is_filled(monkeypatch):
    context = Context(numbered_graph(3, a=([0], [1])), Budget())
    shared, group_into = context.store, tables.group_into
    other = Thread(target=shared.once, args=("large", lambda: shared.put(np.zeros(10_000), Budget())))

    def interrupted(*arguments):
        other.start()
        other.join(0.05)
        group_into(*arguments)

    monkeypatch.setattr(tables, "group_into", interrupted)
    table = tables.Tables(context, False).stored(np.array([2, 0]), 3, np.array([7, 8]), None, None)
    other.join()
    assert shared.starts(table).tolist() == [0, 1, 1, 2]
    assert shared.column(table, table.ends).tolist() == [8, 7]


def test_the_indexes_for_ever_new_parameters_do_not_pile_up(monkeypatch):
    tune(monkeypatch, most_store_growth=4)
    monkeypatch.setattr(store, "_stores", stores := {})
    nodes = np.arange(1000)
    graph = cfpq.from_pandas(pd.DataFrame({"source": nodes, "type": "a", "target": nodes + 1, "v": nodes}))
    for low in range(30):
        assert (
            graph.count("S = :a[v AS x] :a[v > x, v > $low] :a[v > x]", params={"low": low}, source=50) == 1
        )
    (kept,) = stores.values()
    assert len(kept._built) < 20
