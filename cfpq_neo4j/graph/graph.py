"""The graph in memory."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ..relation import Ints, Mask

if TYPE_CHECKING:
    from .column import Column


@dataclass(frozen=True, eq=False)
class Graph:
    """Nodes and relationships by position, with the ids that their source knows them by.

    `node_ids` (int64) ascends. Relationships are grouped by type, and `types` gives each group's
    positions; `sources` and `targets` (int32) hold node positions. `derived` marks what `sync`
    wrote. A label or property that is not listed is absent everywhere.
    """

    node_ids: Ints
    edge_ids: Ints
    sources: Ints
    targets: Ints
    types: Mapping[str, range]
    labels: Mapping[str, Mask] = field(default_factory=dict)
    node_properties: Mapping[str, Column] = field(default_factory=dict)
    edge_properties: Mapping[str, Column] = field(default_factory=dict)
    derived: Mask | None = None
    # What the engine built from this graph and can use again for the next question.
    indexes: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def node_count(self) -> int:
        return len(self.node_ids)
