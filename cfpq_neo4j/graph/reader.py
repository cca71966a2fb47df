"""What a place that holds a graph offers: files and DataFrames in memory, or a database."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol, TypeVar

from ..arrays import Ints
from ..budget import Budget
from ..plan.needs import Needs, Selector
from ..values import Value
from ..values.conditions import Names
from .column import Column
from .graph import ArrayGraph

T = TypeVar("T")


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
class PropertyOf:
    """A property of the nodes with the labels `owners`, or of the relationships of those types.

    Values of the kinds `besides` do not count.
    """

    name: str
    of_nodes: bool
    owners: Names
    besides: frozenset[str] = frozenset()


@dataclass(frozen=True)
class NodeRecord:
    element_id: str
    labels: tuple[str, ...]
    properties: Mapping[str, Value]


@dataclass(frozen=True)
class EdgeRecord:
    element_id: str
    type: str
    properties: Mapping[str, Value]


@dataclass(frozen=True)
class LabelKeys:
    """A node goes by the first of these properties that it has with that label, and else by `default`."""

    by_label: tuple[tuple[str, str], ...]
    default: str | None = None


# What names nodes. `None` means `id`, else `name`, else the element id.
Key = str | LabelKeys | None


def as_label_keys(key: Key) -> LabelKeys:
    return key if isinstance(key, LabelKeys) else LabelKeys((), key)


class Reader(Protocol):
    """Ids are those of `ArrayGraph.node_ids` and `ArrayGraph.edge_ids`."""

    @property
    def is_of_database(self) -> bool:
        """Whether its element ids are those of a database."""

    def remembering(self) -> AbstractContextManager[None]:
        """Within the block, what is known of the schema need not be read again."""

    def hopefully(self, job: Callable[[], T], budget: Budget) -> T:
        """Do a job that only reads. It may be done again, if it went by an outdated schema."""

    def unique_keys(self, budget: Budget | None = None) -> list[tuple[str, str]]:
        """The labels and properties of the uniqueness constraints."""

    def vocabulary(self, budget: Budget | None = None) -> Vocabulary: ...

    def present(self, properties: Sequence[PropertyOf], budget: Budget) -> set[PropertyOf]:
        """Those that at least one of their owners has. A snapshot adds those of which it cannot tell."""

    def sample_kinds(self, properties: Sequence[PropertyOf], budget: Budget) -> dict[PropertyOf, str]:
        """The kind of one value, for each that any of its owners in the whole graph has."""

    def expect(
        self, needs: Needs, start: Sequence[Selector], key: Key, shown: Sequence[str] | None, budget: Budget
    ) -> None:
        """Tells that `start` is about to be found and read from, which it may do in one go."""

    def find(self, selectors: Sequence[Selector], key: Key, budget: Budget | None = None) -> list[Ints]:
        """The ids of the nodes that each selector matches."""

    def read(
        self,
        needs: Needs,
        budget: Budget,
        start: Ints | None = None,
        keep: Ints | None = None,
        key: Key = None,
        shown: Sequence[str] | None = None,
    ) -> ArrayGraph:
        """A graph with at least what is needed, and the nodes `start` and `keep`.

        `needs.route`, if there is one, leaves from `start`, or else from `needs.anchors`. Unless `shown` is
        `None`, the caller will ask for the nodes' keys and those properties.
        """

    def keys(self, node_ids: Ints, key: Key, budget: Budget | None = None) -> Column: ...

    def node_values(self, node_ids: Ints, name: str, budget: Budget | None = None) -> Column:
        """One property of these nodes."""

    def nodes(self, node_ids: Ints, budget: Budget | None = None) -> list[NodeRecord]: ...

    def edges(self, edge_ids: Ints, budget: Budget | None = None) -> list[EdgeRecord]: ...
