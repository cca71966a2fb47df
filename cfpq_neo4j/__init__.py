"""Context-free path queries for Neo4j, files and DataFrames.

>>> import pandas as pd
>>> import cfpq_neo4j as cfpq
>>> edges = pd.DataFrame({"source": ["bob", "cat"], "type": "PARENT", "target": "ann"})
>>> cfpq.from_pandas(edges).query("Peer = :PARENT Peer? ^:PARENT;", sources=["bob"])
  source target
0    bob    bob
1    bob    cat

`connect` gives a database with the same methods, and with `sync`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import CfpqError, CfpqWarning, DatabaseError, InputError, LimitError, ProgramError

if TYPE_CHECKING:
    from .api.analysis import check, contains, explain
    from .api.database import Database, connect
    from .api.local import Graph, from_arrow, from_files, from_networkx, from_pandas
    from .api.programs import parse, select
    from .budget import Budget
    from .language.tree import Program
    from .proofs.proof import Proof
    from .render.witness import Witness

__version__ = "0.2.0"

# Where each name lives. It is imported on first use, because NumPy and the driver are slow to load.
_HOMES = {
    "Budget": ".budget",
    "Database": ".api.database",
    "Graph": ".api.local",
    "Program": ".language.tree",
    "Proof": ".proofs.proof",
    "Witness": ".render.witness",
    "check": ".api.analysis",
    "connect": ".api.database",
    "contains": ".api.analysis",
    "explain": ".api.analysis",
    "from_arrow": ".api.local",
    "from_files": ".api.local",
    "from_networkx": ".api.local",
    "from_pandas": ".api.local",
    "parse": ".api.programs",
    "select": ".api.programs",
}

__all__ = [
    "Budget",
    "CfpqError",
    "CfpqWarning",
    "Database",
    "DatabaseError",
    "Graph",
    "InputError",
    "LimitError",
    "Program",
    "ProgramError",
    "Proof",
    "Witness",
    "check",
    "connect",
    "contains",
    "explain",
    "from_arrow",
    "from_files",
    "from_networkx",
    "from_pandas",
    "parse",
    "select",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
