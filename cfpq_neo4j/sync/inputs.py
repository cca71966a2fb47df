"""The types, labels and properties that a program reads, and whether anything still has them."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from ..adapter.reader import DatabaseReader, Holders
from ..budget import Budget
from ..graph.reader import PropertyOf
from ..language.definitions import Definitions
from ..language.tree import Program
from ..questions.vocabulary import mentions
from ..values.conditions import ANY, Names, quote_name, show_names

# How many nodes or relationships have a name. Finer counts would make a watch record every change.
NONE, ONE, MANY = range(3)

# By the text of each name.
Sizes = Mapping[str, int]


class InputName(Holders):
    """A type, a label, or a `property` of those `owners`. Its text is how a rule would name it."""

    def __str__(self) -> str:
        owners = "" if self.of_nodes and self.owners == ANY else show_names(self.owners)
        condition = "" if self.property is None else f"[{quote_name(self.property)}]"
        return f"{'@' if self.of_nodes else ':'}{owners}{condition}"

    def bare(self) -> str:
        """As `may_be_empty` takes it."""
        return self.owners.names[0] if self.property is None else self.property

    def owner(self) -> "InputName | None":
        """The one type or label that a property is of."""
        is_of_one = self.property is not None and not self.owners.negated
        return InputName(self.of_nodes, self.owners) if is_of_one else None

    def describe(self) -> str:
        if self.property is None:
            return f"node with the label :{show_names(self.owners)}" if self.of_nodes else str(self)
        what = "node" if self.of_nodes else "relationship"
        owners = "" if self.owners == ANY else f":{show_names(self.owners)} "
        return f"{owners}{what} with the property `{self.property}`"


def input_names(program: Program, name: str, types: Collection[str]) -> Iterator[InputName]:
    """Those of one rule or query. `types` leaves out the types that it names only to avoid them."""
    yield from (InputName(False, Names((type_,))) for type_ in types)
    for statement in Definitions(program.statements).reached_from(name):
        for mention, _ in mentions(statement):
            if isinstance(mention, PropertyOf):
                yield InputName(mention.of_nodes, mention.owners, mention.name)
            elif mention.kind == "label":
                yield InputName(True, Names((mention.name,)))


def measure(reader: DatabaseReader, names: Sequence[InputName], budget: Budget) -> Sizes:
    return dict(zip(map(str, names), reader.count_holders(names, MANY, budget), strict=True))


def has_vanished(name: InputName, before: Sizes, now: Sizes) -> bool:
    """Whether nothing has the name any more, unless the loss of its type or label explains that."""
    owner = name.owner()
    is_explained = owner is not None and now.get(str(owner)) == NONE
    return now.get(str(name)) == NONE and before.get(str(name)) != NONE and not is_explained


def was_the_last(name: InputName, before: Sizes) -> bool:
    """Whether one ordinary edit can have taken the name away.

    A property that all of a type or label had is not lost that way, even if those were only one.
    """
    owner = name.owner()
    return before.get(str(name)) == ONE and (owner is None or before.get(str(owner)) != ONE)
