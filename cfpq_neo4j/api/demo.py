"""Runs an example in a database."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..adapter.catalogue import read_catalogue
from ..adapter.connection import Connection
from ..adapter.load import load
from ..adapter.source import DatabaseSource
from ..budget import Budget
from ..examples import EXAMPLES, LABEL, Example
from ..graph.files import read_files
from ..needs import Needs
from .browser import as_server_setting, style
from .job import prepare
from .paths import find_witnesses, path_goal
from .question import ask, parse
from .sync import Counts, sync
from .witness import Item


@dataclass(frozen=True)
class Outcome:
    nodes: int
    relationships: int
    derived: Mapping[str, Counts]
    witnesses: list[Item]


def run_example(connection: Connection, example: Example, budget: Budget) -> Outcome:
    """Load the example, sync its program, and answer its question."""
    graph = read_files([example.edges], [example.nodes]).graph
    load(connection, graph, budget)
    program = parse(example.program)
    report = sync(connection, program, {}, budget)
    question = ask(program, example.rule, sources=[example.source], targets=[example.target])
    job = prepare(DatabaseSource(connection), question, budget, path_goal(question, every=False))
    return Outcome(graph.node_count, graph.edge_count, report.types, list(find_witnesses(job, every=False)))


def holds_only_examples(connection: Connection, budget: Budget) -> bool:
    """Whether an example can go in without meeting a user's nodes or replacing a user's program."""
    for name, entry in read_catalogue(connection, budget).items():
        if name in EXAMPLES and entry.text not in (None, parse(EXAMPLES[name].program).text):
            return False
        if name not in EXAMPLES and set(entry.types).intersection(_derived_types()):
            return False
    nodes = DatabaseSource(connection).read(Needs(labels=frozenset({LABEL}), all_nodes=True), budget)
    return bool(nodes.labels[LABEL].all())


def browser_settings() -> dict[str, str]:
    """The server settings that give Browser a style for all the examples."""
    labels = ["Person", "Account", "Variable", "Input", "Sink", "User", "Group", "Resource"]
    return as_server_setting(style(_derived_types(), dict.fromkeys(labels, "id")))


def _derived_types() -> list[str]:
    return [derive.type for example in EXAMPLES.values() for derive in parse(example.program).derives]
