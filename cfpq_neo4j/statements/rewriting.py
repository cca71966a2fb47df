"""Turns a statement with rules into plain Cypher, in which parameters carry the pairs of each rule.

A clause with rules becomes a subquery. For each rule in turn it finds the nodes at one end, and looks up
their partners. Then it matches all its plain patterns at once, so that those keep their meaning.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..adapter.quoting import quote
from ..adapter.writing import replaced_among
from .scanning import Arrow, Clause, Statement, Token, flattened, names_in, variable_of

# Our own variables and parameters begin with this.
OURS = "_cfpq_"
# Cypher has no way to raise an error, so the statement tries to make a date of this parameter's text.
STALE = f"{OURS}stale"
_FAIL = f"date(${STALE}) IS NULL"

# Our own text, and stretches of the user's.
Pieces = list[str | range]
# The variables in scope after a statement's beginning. Raises an error if that beginning writes.
Scope = Callable[[Pieces], set[str]]


class Step(NamedTuple):
    """An arrow, which is solved from its source or from its target, and whose parameters begin with `name`.

    `finding` gives the ids of the nodes at that end. Without it, nothing narrows them, and all are solved.
    """

    arrow: Arrow
    name: str
    from_source: bool
    finding: Pieces | None
    arm: int


class _End(NamedTuple):
    chain: int
    variable: str


@dataclass(frozen=True)
class Rewritten:
    """`arms` has each part of a `UNION`, by the place where it begins."""

    steps: list[Step]
    arms: dict[int, Pieces]

    def pieces(self, body: int, fingerprints: Sequence[str] = ()) -> Pieces:
        """With a fingerprint for each step, it fails if one of their nodes has been replaced."""
        pieces: Pieces = [range(body)]
        for arm, own in self.arms.items():
            checked = (each for each in zip(self.steps, fingerprints, strict=False) if each[0].arm == arm)
            tests = [
                f"EXISTS {{ {replaced_among(f'${step.name}_end', text)} RETURN i }}" for step, text in checked
            ]
            check = (
                f" WITH 0 AS {OURS}checked WHERE CASE WHEN {' OR '.join(tests)} THEN {_FAIL} ELSE true END "
            )
            pieces += [check, *own] if tests else own
        return pieces


def rewrite(statement: Statement, scope: Scope) -> Rewritten:
    rewritten, arm, done = Rewritten([], {statement.body: []}), statement.body, statement.body
    for clause in statement.clauses:
        if clause.arm != arm:
            rewritten.arms[arm].append(range(done, clause.arm))
            arm = done = clause.arm
            rewritten.arms[arm] = []
        own = rewritten.arms[arm]
        own.append(range(done, clause.span.start))
        own += _Subquery(statement, clause, [range(statement.body), *own], scope, rewritten.steps).pieces()
        done = clause.span.stop
    rewritten.arms[arm].append(range(done, len(statement.text)))
    return rewritten


def as_text(statement: Statement, pieces: Pieces) -> str:
    return "".join(
        each if isinstance(each, str) else statement.text[each.start : each.stop] for each in pieces
    )


def origin(pieces: Pieces, offset: int) -> int:
    """Where a place in the pieces is in the user's text. Our own text counts as the last place before it."""
    last = 0
    for each in pieces:
        if offset < len(each):
            return last if isinstance(each, str) else each[offset]
        offset, last = offset - len(each), last if isinstance(each, str) else each.stop
    return last


class _Subquery:
    """For one clause. It adds its steps to those of the earlier clauses."""

    def __init__(
        self, statement: Statement, clause: Clause, before: Pieces, scope: Scope, steps: list[Step]
    ) -> None:
        self._clause = clause
        self._before = before
        self._steps = steps
        # The names that we give to nodes without one.
        self._given: dict[Token, str] = {}
        self._ends = {
            arrow: (self._end(arrow.left, -1), self._end(arrow.left + 1, 0)) for arrow in clause.arrows
        }
        self._bound = scope(before)
        everything = scope([*before, *self._match(range(len(clause.chains)))])
        paths = [arrow.path for arrow in clause.arrows if arrow.path]
        if len(set(paths) - everything) < len(paths):
            raise statement.refusal("The variable of a rule's path must be a new one.", clause.span.start)
        self._matched = everything - self._bound
        self._new = self._matched.union(paths)
        # For each end that has been looked up, the condition that ties its node to that.
        self._ties: list[tuple[_End, str]] = []

    def pieces(self) -> Pieces:
        lookups: Pieces = []
        paths: Pieces = []
        left = dict(self._ends)
        while left:
            options = (
                (arrow, side) for arrow in left for side in (not arrow.points_right, arrow.points_right)
            )
            arrow, side = max(options, key=lambda each: self._narrowness(left[each[0]][each[1]]))
            ends = left.pop(arrow)
            lookups += self._lookup(arrow, ends[side], ends[not side], side != arrow.points_right, lookups)
            paths += [_witness(self._steps[-1].name, arrow.path)] if arrow.path else []
        match = self._match(range(len(self._clause.chains)), [tie for _, tie in self._ties])
        where = _where([*map(_span, self._clause.conditions)])
        returned = sorted(name for name in self._new if not name.startswith(OURS))
        columns = ", ".join(map(quote, returned)) or f"0 AS {self._steps[-1].name}_matched"
        opening = f" {'OPTIONAL ' * self._clause.is_optional}CALL (*) {{"
        return [opening, *lookups, *match, *paths, " WITH *", *where, f" RETURN {columns} }} "]

    def _end(self, chain: int, at: int) -> _End:
        node = self._clause.chains[chain][at]
        own = variable_of(node) or self._given.setdefault(node, f"{OURS}node{node.span.start}")
        return _End(chain, own)

    def _lookup(self, arrow: Arrow, near: _End, far: _End, from_source: bool, earlier: Pieces) -> Pieces:
        name, finding = f"{OURS}{len(self._steps) + 1}", None
        pieces: Pieces = [f" UNWIND ${name}_all AS {name}_from"]
        if self._narrowness(near):
            pieces = [
                " CALL (*) {",
                *self._around(near),
                f" RETURN DISTINCT id({quote(near.variable)}) AS {name}_from }}",
            ]
            finding = [*self._before, *earlier, *pieces, f" RETURN collect(DISTINCT {name}_from)"]
        self._steps.append(Step(arrow, name, from_source, finding, self._clause.arm))
        partner = f"{name}_to[0]" if arrow.path else f"{name}_to"
        self._ties += [
            (near, f"id({quote(near.variable)}) = {name}_from"),
            (far, f"id({quote(far.variable)}) = {partner}"),
        ]
        partners = f"${name}_pairs[toString({name}_from)]"
        is_solved = f"CASE WHEN ${name}_whole OR {partners} IS NOT NULL THEN true ELSE {_FAIL} END"
        return [*pieces, f" WITH * WHERE {is_solved} UNWIND {partners} AS {name}_to"]

    def _around(self, end: _End) -> Pieces:
        """Matches at least the nodes that the whole clause allows at this end."""
        chains = self._component(end.chain)
        ties = [tie for own, tie in self._ties if own.chain in chains]
        return self._match(chains, ties, self._conditions_on(chains))

    def _narrowness(self, end: _End) -> int:
        """A guess at how few nodes can stand at this end. At 0, any can."""
        chains = self._component(end.chain)
        tokens = [each for chain in chains for each in self._clause.chains[chain]]
        if end.variable in self._bound or any(own.variable == end.variable for own, _ in self._ties):
            return 4
        if any(own.chain in chains for own, _ in self._ties) or any(
            variable_of(each) in self._bound for each in tokens
        ):
            return 3
        names, keys = self._names(chains), {each.key for each in flattened(tokens)}
        if keys & {"{", "WHERE"} or any(names & names_in(each) for each in self._conditions_on(chains)):
            return 2
        return int(":" in keys or len(tokens) > len(chains))

    def _component(self, chain: int) -> list[int]:
        """The chains that share new variables with this one, or with those."""
        found = [chain]
        for reached in found:
            names = self._names([reached])
            found += [
                at for at in range(len(self._clause.chains)) if at not in found and names & self._names([at])
            ]
        return sorted(found)

    def _names(self, chains: Collection[int]) -> set[str]:
        return {name for at in chains for name in names_in(self._clause.chains[at])} & self._matched

    def _conditions_on(self, chains: Collection[int]) -> list[Sequence[Token]]:
        """Those that need no other chain. One that draws at random must be tested only once."""
        known = self._names(chains)
        return [
            each
            for each in self._clause.conditions
            if names_in(each) & self._new <= known
            and not any(token.key in ("RAND", "RANDOMUUID") for token in flattened(each))
        ]

    def _match(
        self, chains: Collection[int], ties: Sequence[str] = (), conditions: Sequence[Sequence[Token]] = ()
    ) -> Pieces:
        pieces: Pieces = []
        for at in chains:
            tokens = self._clause.chains[at]
            pieces.append(", " if pieces else " MATCH ")
            done = tokens[0].span.start
            for node in (each for each in tokens if each in self._given):
                pieces += [range(done, node.span.start + 1), f"{self._given[node]} "]
                done = node.span.start + 1
            pieces.append(range(done, tokens[-1].span.stop))
        return [*pieces, *_where([*ties, *map(_span, conditions)])]


def _span(tokens: Sequence[Token]) -> range:
    return range(tokens[0].span.start, tokens[-1].span.stop)


def _where(conditions: Pieces) -> Pieces:
    return [
        piece for at, each in enumerate(conditions) for piece in (" AND (" if at else " WHERE (", each, ")")
    ]


def _witness(name: str, variable: str) -> str:
    """After the partner's id, a row has for each step its id, type and ends, and whether it goes forward."""
    row, (at, step, edge, node, path) = (
        f"{name}_to",
        (f"{name}_{each}" for each in ("at", "step", "r", "n", "p")),
    )
    return (
        f" WITH *, COLLECT {{ UNWIND range(1, size({row}) - 1) AS {at} WITH {at}, {row}[{at}] AS {step} "
        f"MATCH ()-[{edge}]->() WHERE id({edge}) = {step}[0] "
        f"AND [type({edge}), id(startNode({edge})), id(endNode({edge}))] = {step}[1..4] "
        f"WITH {at}, {edge}, CASE WHEN {step}[4] THEN startNode({edge}) ELSE endNode({edge}) END AS {node} "
        f"MATCH {path} = ({node})-[{edge}]-() RETURN {path} ORDER BY {at} }} AS {quote(variable)} "
        f"WHERE CASE WHEN size({quote(variable)}) = size({row}) - 1 THEN true ELSE {_FAIL} END"
    )
