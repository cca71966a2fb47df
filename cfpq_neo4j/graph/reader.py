"""What a place that holds a graph offers: files and DataFrames in memory, or a database."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from ..arrays import Ints
from ..budget import Budget
from ..errors import InputError, suggestion
from ..plan.needs import Needs, PropertyOf, Selector
from ..values import Value
from .column import Column
from .graph import ArrayGraph

# Each is a property, a text such as "Person.xref", a label and a property, or ("", "") for the constraints.
AskedKeys = tuple[str | tuple[str, str], ...]

UNIQUE = ("", "")


@dataclass(frozen=True)
class Doubt:
    """A doubt about a file, which stops a program that has the `use`, unless it has the other one too.

    A use is `type` or `label` with its name, or the operator `=` or `IN` with the name of a property.
    """

    use: tuple[str, str]
    message: str
    unless: tuple[str, str] | None = None


@dataclass(frozen=True)
class Vocabulary:
    """The names that a graph uses."""

    types: frozenset[str]
    labels: frozenset[str]
    properties: frozenset[str]
    doubts: tuple[Doubt, ...] = ()


@dataclass(frozen=True)
class NodeRecord:
    element_id: str
    labels: tuple[str, ...]
    properties: Mapping[str, Value]


@dataclass(frozen=True)
class EdgeRecord:
    """A hop has the name of its query as its type, and a negative number in place of an element id."""

    element_id: str
    type: str
    properties: Mapping[str, Value]
    is_hop: bool = False


@dataclass(frozen=True)
class LabelKeys:
    """A node goes by the first of these properties that it has with that label, and else by `default`."""

    by_label: tuple[tuple[str, str], ...]
    default: str | None = None


# What names nodes. `None` means `id`, else `name`, else the element id.
Key = str | LabelKeys | None


def as_label_keys(key: Key) -> LabelKeys:
    return key if isinstance(key, LabelKeys) else LabelKeys((), key)


@dataclass(frozen=True)
class Fetch:
    """What a request reads: at least its `needs`, and the nodes `start` and `others`.

    `needs.route` leaves from `start`, which are selectors or ids, or else from `needs.anchors`. Unless
    `shown` is `None`, the caller will go on to ask for the nodes' keys and those properties.
    """

    needs: Needs = field(default_factory=Needs)
    start: tuple[Selector, ...] | Ints | None = None
    others: tuple[Selector, ...] = ()
    keys: AskedKeys = ()
    shown: Sequence[str] | None = None

    @property
    def selectors(self) -> tuple[Selector, ...]:
        return (*self.start, *self.others) if isinstance(self.start, tuple) else self.others


class Fetched(NamedTuple):
    """`matches` has the ids for each selector. If one matches no node, the graph may be left unread."""

    graph: ArrayGraph
    key: Key
    matches: list[Ints]


class Reader(Protocol):
    """Ids are those of `ArrayGraph.node_ids` and `ArrayGraph.edge_ids`."""

    # Whether its element ids are those of a database.
    is_of_database: bool

    def fetch(self, wanted: Fetch, budget: Budget) -> Fetched: ...

    def vocabulary(self, budget: Budget | None = None) -> Vocabulary: ...

    def kinds(self, properties: Sequence[PropertyOf], budget: Budget) -> dict[PropertyOf, str]:
        """The kind of one value, for each property that any of its owners in the whole graph has."""

    def values(self, node_ids: Ints, key: Key, budget: Budget | None = None) -> Column:
        """The key of each of these nodes. The name of any property serves as one."""

    def nodes(self, node_ids: Ints, budget: Budget | None = None) -> list[NodeRecord]: ...

    def edges(self, edge_ids: Ints, budget: Budget | None = None) -> list[EdgeRecord]: ...


def asked_keys(key: str | Iterable[str] | Mapping[str, str] | None, unique_keys: bool = False) -> AskedKeys:
    keys = [key] if isinstance(key, str) else key.items() if isinstance(key, Mapping) else key or ()
    return (*keys, UNIQUE) if unique_keys else tuple(keys)


def properties_in(asked: AskedKeys) -> Iterator[str]:
    """All that the keys may turn out to name."""
    for each in asked:
        yield from [each, *(name for _, name in _splits(each))] if isinstance(each, str) else each[1:]


def resolve_key(
    asked: AskedKeys, names: Callable[[], Vocabulary], unique_keys: Callable[[], list[tuple[str, str]]]
) -> Key:
    """Of several plain properties, the last counts. Raises `InputError` for one that the graph lacks."""
    default, by_label = None, []
    for each in asked:
        if each == UNIQUE:
            by_label += unique_keys()
        elif isinstance(each, str) and each in names().properties:
            default = each
        else:
            by_label.append(_with_label(each, names()))
    return LabelKeys(tuple(by_label), default) if by_label else default


def _with_label(asked: str | tuple[str, str], vocabulary: Vocabulary) -> tuple[str, str]:
    options = _splits(asked) if isinstance(asked, str) else [asked]
    labelled = [(label, name) for label, name in options if label in vocabulary.labels]
    if found := [each for each in labelled if each[1] in vocabulary.properties]:
        return found[0]
    label = next((label for label, name in options if name in vocabulary.properties), None)
    if label and not labelled:
        hint = suggestion(label, vocabulary.labels)
        raise InputError(f"The graph has no label `{label}` to have a key.{hint}")
    name = labelled[0][1] if labelled else asked if isinstance(asked, str) else asked[1]
    hint = suggestion(name, vocabulary.properties)
    raise InputError(f"The graph has no property `{name}` to be the key.{hint}")


def _splits(text: str) -> list[tuple[str, str]]:
    return [(text[:at], text[at + 1 :]) for at, character in enumerate(text) if character == "."]
