"""The command `load`."""

import json
from typing import Annotated

from typer import Argument, Option

from ..errors import InputError
from . import terminal
from .connection import ConnectionOptions
from .graphs import FileOptions
from .limits import Limits
from .options import Format, chosen_format


def load(
    edges: Annotated[
        list[str] | None, Argument(metavar="EDGES", help="Edge files, with source, type and target.")
    ] = None,
    *,
    files: FileOptions,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the values of nodes, and share the label Node with yours.")
    ] = False,
    format: Format = None,
    connection: ConnectionOptions,
    limits: Limits,
) -> None:
    """Put graph files into Neo4j. Loading them again adds nothing."""
    if not edges and not files.nodes:
        raise InputError("Give at least one edge file, or --nodes and a node file.")
    budget = limits.budget()
    # Every file is read to its end before anything is written.
    graph = files.read(edges or [], budget, lazy=False)
    with connection.address().connect(budget) as database:
        loaded = database.load(graph, overwrite=overwrite)
    counts = {
        "nodes": (loaded.nodes_created, loaded.nodes_kept, loaded.nodes_updated),
        "relationships": (loaded.relationships_created, loaded.relationships_kept, 0),
    }
    match chosen_format(format):
        case "json":
            print(json.dumps(loaded.to_dict()))
        case "csv":
            rows = [("kind", "created", "kept", "updated"), *((kind, *own) for kind, own in counts.items())]
            for row in rows:
                print(*(row if overwrite else row[:-1]), sep=",")
        case "table":
            for kind, (new, old, updated) in counts.items():
                overwritten = f", {updated:,} updated" if updated else ""
                terminal.show(f"{kind.capitalize()}: {new:,} created{overwritten}, {old:,} there already.")
