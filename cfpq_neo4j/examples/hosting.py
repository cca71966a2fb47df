"""What a server needs to take the examples: no data of a user's, and a style."""

from ..adapter.catalogue import read_catalogue
from ..adapter.connection import Connection
from ..adapter.reader import DatabaseReader
from ..api.programs import parse
from ..budget import Budget
from ..graph.reader import Fetch
from ..language.tree import Program
from ..plan.needs import Name, Needs
from ..render.browser import Style, style
from . import EXAMPLES, LABEL


def holds_only_examples(uri: str, auth: tuple[str, str], budget: Budget) -> bool:
    """Whether an example can go in without meeting a user's nodes or replacing a user's program."""
    with Connection(uri, auth, budget=budget) as connection:
        for name, entry in read_catalogue(connection, budget).items():
            if name in EXAMPLES and entry.text not in (None, parse(EXAMPLES[name].program).text):
                return False
            if name not in EXAMPLES and not _derived_names().isdisjoint(entry.owned):
                return False
        wanted = Fetch(Needs(labels=frozenset({LABEL}), all_nodes=True))
        nodes = DatabaseReader(connection).fetch(wanted, budget).graph
    return bool(nodes.labels[LABEL].all())


def browser_style() -> Style:
    """One style for all the examples, since they share a server."""
    labels = ["Person", "Account", "Variable", "Input", "Sink", "User", "Group", "Resource", "Company"]
    labels += ["Computer", "Domain", "Secret"]
    return style(_programs(), dict.fromkeys(labels, "id"), only=LABEL)


def _programs() -> list[Program]:
    return [parse(example.program) for example in EXAMPLES.values()]


def _derived_names() -> set[Name]:
    derives = ((each, own) for each in _programs() for own in each.derives)
    return {name for program, derive in derives for name in derive.owned(program.head(derive.name))}
