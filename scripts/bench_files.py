"""How long a million rows take to read, against pandas, and how quickly a node is then found by its key."""

import tempfile
from pathlib import Path

import pandas as pd
from benchlib import best_of, shared_graph

from cfpq_neo4j.graph.files import read_files
from cfpq_neo4j.needs import Selector


def measure(title, path):
    bare, frame = best_of(3, lambda: pd.read_csv(path, dtype=str))
    ours, source = best_of(3, lambda: read_files([path]))
    assert source.graph.edge_count == len(frame)
    selector = Selector(properties=((None, frame["source"].iloc[-1]),))
    finding, (found,) = best_of(3, lambda: source.find([selector], None))
    assert len(found) == 1
    print(
        f"{title}: {ours:.2f} s to a graph, {ours / bare:.2f} times pandas' read_csv alone; "
        f"one key in {finding * 1000:.0f} ms"
    )
    return frame


def main():
    frame = measure("taxonomy, gzip, ids of digits", shared_graph("taxonomy"))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "named.csv")
        frame.assign(source="taxon" + frame["source"], target="taxon" + frame["target"]).to_csv(
            path, index=False
        )
        measure("taxonomy, plain, ids with letters", path)


if __name__ == "__main__":
    main()
