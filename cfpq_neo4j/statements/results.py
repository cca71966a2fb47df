"""The result of a statement as a table. Beside values, it may hold maps, nodes, relationships and paths."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ..adapter.connection import Reply
from ..errors import InputError
from ..graph.column import Column
from ..render.tables import Batch, Cells
from ..values import from_python, is_drivers_node, is_drivers_relationship, show, to_json
from ..values.conditions import quote_name
from .rewriting import OURS


class ResultListing:
    """For a DataFrame, the driver's objects stay as they are. To be `printed`, they become text or JSON."""

    def __init__(self, reply: Reply, printed: bool) -> None:
        places = [at for at, name in enumerate(reply.columns) if not name.startswith(OURS)]
        self.header = tuple(reply.columns[at] for at in places)
        self.size, self.cut = len(reply.records), False
        self._columns = [_cells([record[at] for record in reply.records], printed) for at in places]

    def batches(self) -> Iterator[Batch]:
        if self.size:
            yield Batch(self.size, self._columns)

    def domains(self) -> list[Column | None]:
        return [each.values if isinstance(each, Cells) else None for each in self._columns]


def _cells(items: list[Any], printed: bool) -> Cells | list[Any]:
    if not any(map(_has_structure, items)):
        with suppress(InputError):
            return Cells.of(Column.of(list(map(from_python, items))))
    return [_Printed(item) if printed and item is not None else item for item in items]


def _has_structure(item: Any) -> bool:
    if isinstance(item, list):
        return any(map(_has_structure, item))
    return isinstance(item, Mapping) or _is_path(item)


def _is_path(item: Any) -> bool:
    return hasattr(type(item), "relationships")


@dataclass(frozen=True)
class _Printed:
    item: Any

    def __str__(self) -> str:
        return _text(self.item)

    def to_dict(self) -> Any:
        return _json(self.item)


def _text(item: Any) -> str:
    """As Cypher writes it."""
    if _is_path(item):
        arrows = (
            (f"-{_text(edge)}->" if edge.start_node == node else f"<-{_text(edge)}-") + _text(following)
            for node, edge, following in zip(item.nodes, item.relationships, item.nodes[1:], strict=False)
        )
        return _text(item.start_node) + "".join(arrows)
    if is_drivers_node(item):
        return f"({_entity(sorted(item.labels), item)})"
    if is_drivers_relationship(item):
        return f"[{_entity([item.type], item)}]"
    if isinstance(item, Mapping):
        return f"{{{', '.join(f'{quote_name(key)}: {_text(item[key])}' for key in sorted(item))}}}"
    return f"[{', '.join(map(_text, item))}]" if isinstance(item, list) else show(from_python(item))


def _entity(names: Sequence[str], properties: Mapping[str, Any]) -> str:
    own = _text(dict(properties)) if len(properties) else ""
    return f"{''.join(f':{quote_name(name)}' for name in names)} {own}".strip()


def _json(item: Any) -> Any:
    if _is_path(item):
        return {"nodes": _json([*item.nodes]), "relationships": _json([*item.relationships])}
    if is_drivers_node(item):
        return {"elementId": item.element_id, "labels": sorted(item.labels), "properties": _json(dict(item))}
    if is_drivers_relationship(item):
        ends = {"source": item.start_node.element_id, "target": item.end_node.element_id}
        return {"elementId": item.element_id, "type": item.type, **ends, "properties": _json(dict(item))}
    if isinstance(item, Mapping):
        return {key: _json(each) for key, each in item.items()}
    return list(map(_json, item)) if isinstance(item, list) else to_json(from_python(item))
