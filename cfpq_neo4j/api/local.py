"""A graph in memory, from DataFrames or files."""

from __future__ import annotations

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from ..budget import Budget
from ..forks import Lock
from ..graph.memory import MemoryReader
from ..graph.reader import Reader
from .arguments import FILES, FRAME, NETWORK, TABLE, checked, optional
from .session import Defaults, Session

if TYPE_CHECKING:
    import pandas as pd

Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
# The names of properties, where `None` stands for all.
Properties = frozenset[str] | None
# Reads the graph, with these properties of relationships and of nodes.
Read = Callable[[Properties, Properties, Budget], MemoryReader]


class Graph(Session):
    """A graph in memory, as `from_files` and its like make it. Later questions reuse its indexes."""

    _assume_utc = True

    def __init__(self, read: Read, defaults: Defaults, lazy: bool = False) -> None:
        super().__init__(defaults)
        # `None` once everything is held, so that the caller's frames may go.
        self._read: Read | None = read
        self._reading = Lock()
        self._held: MemoryReader | None = None
        self._held_properties: tuple[Properties, Properties] = frozenset(), frozenset()
        if not lazy:
            # The default `timeout` is for each question, and not for reading.
            self._holding(None, None, self._budget({"timeout": None}))

    def __repr__(self) -> str:
        if self._held is None:
            return "<Graph that has not been read yet>"
        graph = self._held.graph
        return f"<Graph of {graph.node_count:,} nodes and {len(graph.edge_ids):,} relationships>"

    def _reader(
        self, properties: Callable[[], Collection[str]], whole_edges: bool, budget: Budget
    ) -> AbstractContextManager[Reader]:
        if self._read is None and self._held is not None:
            return nullcontext(self._held)
        wanted = frozenset(properties())
        return nullcontext(self._holding(None if whole_edges else wanted, wanted, budget))

    def _holding(self, of_edges: Properties, of_nodes: Properties, budget: Budget) -> MemoryReader:
        """The graph, read again if it lacks some of these properties."""
        with self._reading:
            wanted = _union(self._held_properties[0], of_edges), _union(self._held_properties[1], of_nodes)
            if self._read and (self._held is None or wanted != self._held_properties):
                self._held, self._held_properties = self._read(*wanted, budget), wanted
            if wanted == (None, None):
                self._read = None
            assert self._held is not None
            return self._held


def _union(some: Properties, more: Properties) -> Properties:
    return None if some is None or more is None else some | more


@checked(Defaults, edges=FRAME, nodes=optional(FRAME))
def from_pandas(
    edges: pd.DataFrame, nodes: pd.DataFrame | None = None, **defaults: Unpack[Defaults]
) -> Graph:
    """A graph from DataFrames. Ids keep their type. Raises `InputError` for a bad frame.

    `edges` has the columns `source`, `type` and `target`, and `nodes` has `id` and perhaps `labels`.
    Further columns are properties.

    >>> import pandas as pd
    >>> from_pandas(pd.DataFrame({"source": [1, 2], "type": "NEXT", "target": [2, 3]}))
    <Graph of 3 nodes and 2 relationships>
    """
    from ..files.frames import from_frames

    return _whole(lambda: from_frames(edges, nodes), "the frames", defaults)


@checked(Defaults, edges=TABLE, nodes=optional(TABLE))
def from_arrow(edges: Any, nodes: Any = None, **defaults: Unpack[Defaults]) -> Graph:
    """A graph from Arrow tables, Polars frames, or anything else that offers a stream of Arrow batches.

    The columns are those of `from_pandas`, and ids keep their type.

    >>> import pyarrow as pa
    >>> from_arrow(pa.table({"source": [1, 2], "type": ["NEXT", "NEXT"], "target": [2, 3]}))
    <Graph of 3 nodes and 2 relationships>
    """
    from ..files.frames import from_tables

    return _whole(lambda: from_tables(edges, nodes), "the tables", defaults)


@checked(Defaults, graph=NETWORK)
def from_networkx(graph: Any, **defaults: Unpack[Defaults]) -> Graph:
    """A graph from one of networkx, whose attributes become properties.

    The type is an edge's attribute `type`, else its `label`, else `EDGE`. A node's labels are its `labels`.

    >>> import networkx as nx
    >>> from_networkx(nx.DiGraph([(1, 2, {"type": "NEXT"})]))
    <Graph of 2 nodes and 1 relationships>
    """
    from ..files.assembly import from_network

    return _whole(lambda: from_network(graph), "the network", defaults)


def _whole(make: Callable[[], MemoryReader], what: str, defaults: Defaults) -> Graph:
    def read(of_edges: Properties, of_nodes: Properties, budget: Budget) -> MemoryReader:
        with budget.during(f"making a graph of {what}"):
            return make()

    return Graph(read, defaults)


class _Choices(TypedDict, total=False):
    columns: Mapping[str, str] | None
    delimiter: str | None
    encoding: str | None
    decimal: str | None
    date_order: str | None
    quote: str | None
    array_delimiter: str | None


class FileOptions(Defaults, _Choices):
    """The keywords of `from_files`."""


@checked(FileOptions, edges=FILES, nodes=FILES)
def from_files(
    edges: Files, nodes: Files = (), *, lazy: bool = False, **options: Unpack[FileOptions]
) -> Graph:
    """A graph from one or more edge files and node files. Raises `InputError` for a bad file.

    `columns` maps other headers, as in `{"source": "from", "knows.csv:target": "to"}`. The other options are
    for files whose content leaves a doubt: `decimal` is "point" or "comma", `date_order` is "dmy", "mdy" or
    "ymd", and `quote` is a character or "none". With `lazy`, the files are read when a question comes, and
    only the columns that it needs.
    """
    from ..files import read_files

    paths = _paths(edges), _paths(nodes)
    choices: dict[str, Any] = {name: options.get(name) for name in _Choices.__annotations__}

    def read(of_edges: Properties, of_nodes: Properties, budget: Budget) -> MemoryReader:
        return read_files(
            *paths, edge_properties=of_edges, node_properties=of_nodes, budget=budget, **choices
        )

    return Graph(read, options, lazy)


def files_read(argument: str) -> list[str]:
    """The files behind one path of `from_files`, which may be a list, a pattern or a folder."""
    from ..files.formats import files_at, split_argument

    return [file for path in split_argument(argument)[1] for file in files_at(path)]


def _paths(files: Files) -> list[str]:
    return [os.fspath(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]
