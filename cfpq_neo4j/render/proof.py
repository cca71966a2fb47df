"""A proof with all that is needed to show it, as lines of text and as JSON."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any, Literal, NamedTuple

from ..arrays import Span
from ..graph.reader import EdgeRecord
from ..values import Node, Value, show, to_json, to_python
from .paths import PLAIN_TEXT, Line, Markup, PathStep, Reads, ShownPath, Stop, name, outline

# The display stops after so many cases or relationships of one reason, and after so many lines in all.
LONGEST_LIST = 25
MOST_LINES = 10_000

ReasonKind = Literal["row", "path", "paths", "holds", "fails", "absent", "every", "case"]


class Walk(NamedTuple):
    """Each step is a relationship's position, or the row of a hop.

    Of all paths, `nodes` has only the ends.
    """

    nodes: Sequence[int]
    steps: Sequence[int | Reason]
    forward: Sequence[bool] = ()
    spans: Sequence[Span] = ()


@dataclass(eq=False, slots=True)
class Reason:
    """A row, whose `text` is its query's name, or a part of a body. docs/witnesses.md has the kinds.

    `values` are those that it read, by their terms. A row has only one reason, however often it is cited.
    One that `is_partial` has an aggregate as it stood when its recursive group used it.
    """

    kind: ReasonKind
    text: str
    variables: Mapping[str, Value]
    values: Mapping[str, Value] = field(default_factory=dict)
    parts: list[Reason] = field(default_factory=list)
    walk: Walk | None = None
    is_partial: bool = False

    @property
    def nodes(self) -> list[int]:
        """The positions of those that its variables stand for."""
        return [cell.position for cell in self.variables.values() if isinstance(cell, Node)]

    @property
    def below(self) -> list[Reason]:
        """The rows of its hops, and then its parts."""
        hops = (step for step in self.walk.steps if isinstance(step, Reason)) if self.walk else ()
        return [*dict.fromkeys(hops), *self.parts]

    def everything(self) -> Iterator[Reason]:
        """This and all that it rests on, each once, in the order of the display."""
        pending, seen = [self], set()
        while pending:
            if (reason := pending.pop()) not in seen:
                seen.add(reason)
                yield reason
                pending += reversed(reason.below)

    def relationships(self) -> Iterator[int]:
        """The positions of the stored ones that it rests on, each once."""
        seen = set()
        for reason in self.everything():
            for step in reason.walk.steps if reason.walk else ():
                if isinstance(step, int) and step not in seen:
                    seen.add(step)
                    yield step


class Stored(NamedTuple):
    """A relationship, and the positions of its ends."""

    record: EdgeRecord
    source: int
    target: int


@dataclass(frozen=True, repr=False, eq=False)
class ShownProof:
    """`stops` and `stored` have the nodes and relationships by position.

    `derived` are the row's stored types.
    """

    reason: Reason
    stops: Mapping[int, Stop]
    stored: Mapping[int, Stored]
    from_database: bool
    shown: tuple[str, ...]
    reads: Reads
    derived: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """That of the rule or query."""
        return self.reason.text

    @property
    def row(self) -> dict[str, Any]:
        """The keys of its nodes, and its values, by column."""
        return {column: to_python(self._named(cell)) for column, cell in self.reason.variables.items()}

    @property
    def headline(self) -> str:
        return self._headline(self.reason)

    @property
    def ends(self) -> dict[str, Stop]:
        """The nodes of the row, by column."""
        return {
            column: self.stops[cell.position]
            for column, cell in self.reason.variables.items()
            if isinstance(cell, Node)
        }

    @cached_property
    def trails(self) -> list[ShownPath]:
        """Paths that have each stored relationship once, and one without steps for every other node."""
        trails: list[Walk] = []
        seen: set[int] = set()
        for walk in (each for reason in self.reason.everything() for each in self._walks(reason)):
            start = 0
            for at, step in enumerate([*walk.steps, None]):
                if isinstance(step, int) and step not in seen:
                    seen.add(step)
                    continue
                if at > start:
                    trails.append(
                        Walk(walk.nodes[start : at + 1], walk.steps[start:at], walk.forward[start:at])
                    )
                start = at + 1
        visited = {node for trail in trails for node in trail.nodes}
        named = (node for reason in self.reason.everything() for node in reason.nodes)
        others = dict.fromkeys(node for node in named if node not in visited)
        return list(map(self._shown, [*trails, *(Walk([node], []) for node in others)]))

    def to_dict(self) -> dict[str, Any]:
        """The JSON form, as `why --format json` prints it. It lists each row once, and this one first."""
        return {"rows": [self._as_json(row, is_whole=True) for row in self._numbers]}

    def lines(self, markup: Markup = PLAIN_TEXT) -> list[Line]:
        """All but the headline. A row that comes again is only named."""
        lines = list(islice(self._lines(markup), MOST_LINES + 1))
        cut = Line(None, 0, f"… The proof goes on beyond {MOST_LINES:,} lines. Its JSON form has them all.")
        return [*lines[:MOST_LINES], cut] if len(lines) > MOST_LINES else lines

    def _lines(self, markup: Markup) -> Iterator[Line]:
        pending, seen = self._inside(self.reason, markup)[::-1], {self.reason}
        while pending:
            part, depth = pending.pop()
            if isinstance(part, Line):
                yield part._replace(depth=depth)
            elif part in seen and part.parts:
                yield Line(None, depth, markup.plain(f"{self._headline(part)}, shown above"))
            else:
                seen.add(part)
                if text := self._headline(part):
                    yield Line(None, depth, markup.plain(text))
                pending += (
                    (each, depth + bool(text) + more) for each, more in self._inside(part, markup)[::-1]
                )

    def _inside(self, reason: Reason, markup: Markup) -> list[tuple[Reason | Line, int]]:
        """What stands under its headline, with the depth of each. The row of a hop stands under its step."""
        inside: list[tuple[Reason | Line, int]] = []
        walks, parts = self._walks(reason), reason.parts
        for walk in walks[:LONGEST_LIST]:
            for line in outline(self._shown(walk), markup):
                inside.append((line if reason.kind == "path" else line._replace(number=None), line.depth))
                if line.number and isinstance(step := walk.steps[line.number - 1], Reason):
                    inside.append((step, line.depth + 1))
        inside += _more(len(walks), "relationships")
        if parts and parts[0].kind == "case":
            return [*((part, 0) for part in parts[:LONGEST_LIST]), *_more(len(parts), "cases")]
        return [*inside, *((part, 0) for part in parts)]

    def _headline(self, reason: Reason) -> str:
        cells = [f"{name(key)} = {self._cell_text(cell)}" for key, cell in reason.variables.items()]
        values = [
            f"{term} = {show(value)}" for term, value in reason.values.items() if term not in reason.variables
        ]
        given = ", ".join(cells + values)
        match reason.kind:
            case "row":
                return f"{name(reason.text)}({given}){' so far' if reason.is_partial else ''}"
            case "case":
                return f"for {given}" if given else ""
        start = {"paths": "all paths ", "fails": "false: ", "absent": "none: "}.get(reason.kind, "")
        end = ", which has no case" if reason.kind == "every" and not reason.parts else ""
        # The steps name the ends of a path.
        has_steps = reason.walk and reason.walk.steps
        return f"{start}{reason.text}{f', with {given}' if given and not has_steps else ''}{end}"

    def _cell_text(self, cell: Value) -> str:
        return name(self._named(cell)) if isinstance(cell, Node) else show(cell)

    def _named(self, cell: Value) -> Value:
        return self.stops[cell.position].key if isinstance(cell, Node) else cell

    @cached_property
    def _numbers(self) -> dict[Reason, int]:
        rows = (reason for reason in self.reason.everything() if reason.kind == "row")
        return {row: number for number, row in enumerate(rows)}

    def _as_json(self, reason: Reason, is_whole: bool = False) -> dict[str, Any]:
        if reason.kind == "row" and not is_whole:
            return {"kind": "row", "row": self._numbers[reason]}
        cells = {key: to_json(self._named(cell)) for key, cell in reason.variables.items()}
        because = {"because": list(map(self._as_json, reason.below))}
        if is_whole:
            return {"name": reason.text, "columns": cells, "partial": reason.is_partial, **because}
        values = {term: to_json(value) for term, value in reason.values.items()}
        paths = [self._shown(walk).to_dict() for walk in self._walks(reason)]
        return {
            "kind": reason.kind,
            "text": reason.text,
            "variables": cells,
            "values": values,
            "paths": paths,
            **because,
        }

    def _walks(self, reason: Reason) -> list[Walk]:
        """Its path or, for all paths, one step for each relationship on them."""
        if reason.walk is None or reason.kind == "path":
            return [reason.walk] if reason.walk else []
        return [Walk(self._ends_of(step), [step], [True]) for step in reason.walk.steps]

    def _ends_of(self, step: int | Reason) -> Sequence[int]:
        return self.stored[step][1:] if isinstance(step, int) else step.nodes

    def _shown(self, walk: Walk) -> ShownPath:
        steps = list(map(PathStep, map(self._record, walk.steps), walk.forward))
        stops = [self.stops[node] for node in walk.nodes]
        return ShownPath(stops, steps, walk.spans, self.from_database, None, self.shown, self.reads)

    def _record(self, step: int | Reason) -> EdgeRecord:
        if isinstance(step, int):
            return self.stored[step].record
        cells = step.variables.items()
        values = {column: cell for column, cell in cells if cell is not None and not isinstance(cell, Node)}
        return EdgeRecord(str(-1 - self._numbers[step]), step.text, values, is_hop=True)


def _more(count: int, what: str) -> list[tuple[Line, int]]:
    return [(Line(None, 0, f"… and {count - LONGEST_LIST:,} more {what}"), 0)] * (count > LONGEST_LIST)


# What a format shows: a witness, a proof, or a query's row of witnesses, keys and values.
Item = ShownPath | ShownProof | Mapping[str, Any]


def paths_of(item: Item) -> dict[str, ShownPath]:
    """The witnesses by their columns. One that stands alone has the column ""."""
    if isinstance(item, ShownPath):
        return {"": item}
    if isinstance(item, ShownProof):
        return {str(at): each for at, each in enumerate(item.trails, 1)}
    return {column: cell for column, cell in item.items() if isinstance(cell, ShownPath)}
