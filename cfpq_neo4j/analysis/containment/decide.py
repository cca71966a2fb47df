"""The proofs and the search for a counter-example, in order, each within its own bound on work."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import islice
from math import inf
from random import Random

from ...budget import Budget
from ...errors import InputError, counted
from ...grammar import is_regular
from ...grammar.model import Grammar
from ...language import tree
from ...language.definitions import Definitions
from ...values import Value
from ...values.conditions import quote_name
from ..fold import Exhausted, Work
from ..shortest import paths_in
from .examples import Counterexample, Node, Relationship, Runner, Sketch, random_properties
from .expansions import Chooser, Expander, Fact, Hop, Letter, growing, is_finite, lay_out, smallest_first
from .features import Features, features, out_of_scope
from .inclusion import Inclusion, Laid, is_wanted, other_types
from .mapping import is_mapped
from .shapes import Shape, Shapes, prepared, without_equalities

# The work of each stage, in units of about a microsecond.
GLANCE_WORK = 300_000
INCLUSION_WORK = 20_000_000
MAPPING_WORK = 10_000_000
CASES_WORK = 20_000_000
SEARCH_WORK = 1_000_000
LARGEST_EXAMPLE = 20_000


@dataclass(frozen=True)
class Verdict:
    """`answer` is "yes", "no" or "unknown". After "no", `example` has a row of only one side."""

    answer: str
    reason: str
    example: Counterexample | None = None


def decide(
    program: tree.Program,
    narrow: str,
    wide: str,
    params: Mapping[str, Value],
    budget: Budget,
    effort: float = 1,
) -> Verdict:
    """Whether every row of `narrow` is a row of `wide`. `effort` scales the bounds on work."""
    names = Definitions(program.statements)
    statements = names.reached_from(narrow) + names.reached_from(wide)
    if narrow != wide and (reason := out_of_scope(statements, names)):
        return Verdict("unknown", reason)
    question = _Comparison(program, narrow, wide, params, budget, effort)
    try:
        return question.verdict()
    except Found as found:
        row = f"({', '.join(found.example.row)})"
        has, lacks = quote_name(narrow), quote_name(wide)
        differ = (
            f"{row} is an answer of {has} and not of {lacks}"
            if found.example.row
            else f"{has} holds and {lacks} does not"
        )
        return Verdict("no", f"On this graph, {differ}.", found.example)


class _Comparison:
    def __init__(
        self,
        program: tree.Program,
        narrow: str,
        wide: str,
        params: Mapping[str, Value],
        budget: Budget,
        effort: float,
    ) -> None:
        runners = [Runner(program, name, params, budget) for name in (narrow, wide)]
        if runners[0].columns != runners[1].columns:
            raise InputError(
                f"{quote_name(narrow)} has {counted(runners[0].columns, 'node column')} and "
                f"{quote_name(wide)} has {runners[1].columns}, so their rows cannot be compared."
            )
        self._narrow, self._wide, self._budget, self._effort = narrow, wide, budget, effort
        self._names = Definitions(program.statements)
        self._shapes = Shapes(program, params)
        self._head = tuple(self._shapes.fresh() for _ in range(runners[0].columns))
        self._other = features(self._names.reached_from(wide), params)
        self._both = features(self._names.reached_from(narrow) + self._names.reached_from(wide), params)
        self._trial = Trial(runners[0], runners[1], self._both)
        self._ran_out = False

    def verdict(self) -> Verdict:
        narrow, wide = quote_name(self._narrow), quote_name(self._wide)
        if self._narrow == self._wide:
            return Verdict("yes", "They are the same.")
        # The shapes of the narrow side that nothing has settled yet.
        unsettled: list[Shape] | None = None
        with self._stage(MAPPING_WORK, "looking for a proof") as work:
            unsettled = self._shapes.of(tree.Call(self._narrow), self._head, work)
            # Where the two are written alike, a mapping is there at once, however large they are.
            with suppress(Exhausted):
                self._map(unsettled, work.part(GLANCE_WORK * self._effort))
        for prove, units in (self._include, INCLUSION_WORK), (self._map, MAPPING_WORK):
            with self._stage(units, "looking for a proof") as work:
                if unsettled:
                    prove(unsettled, work)
        if unsettled == []:
            return Verdict("yes", f"{wide} can follow the paths of every match of {narrow}.")
        if unsettled and self._other.monotone and all(map(is_finite, self._grammars(self._narrow))):
            with self._stage(CASES_WORK, "trying every shape") as work:
                if self._all_cases_hold(unsettled, work):
                    return Verdict(
                        "yes", f"{narrow} has finitely many shapes, and {wide} holds on each of them."
                    )
        self._search(unsettled or [])
        tried = f"None of the {self._trial.count:,} graphs that were tried is a counter-example."
        return Verdict("unknown", f"{self._obstacle()} {tried}")

    @contextmanager
    def _stage(self, units: int, doing: str) -> Iterator[Work]:
        try:
            yield Work(units * self._effort, self._budget, doing)
        except Exhausted:
            self._ran_out = True

    def _wide_shapes(self, work: Work) -> list[Shape]:
        return self._shapes.of(tree.Call(self._wide), self._head, work)

    def _include(self, shapes: list[Shape], work: Work) -> None:
        """Remove the shapes that the regular conjunctions of the wide side contain."""
        others = [without_equalities(self._head, shape) for shape in self._wide_shapes(work)]
        inclusion = Inclusion([other for other in others if is_wanted(other[1])], self._both.types, work)
        for shape in list(shapes):
            head, atoms = without_equalities(self._head, shape)
            if (words := inclusion.missed(head, atoms)) is None:
                shapes.remove(shape)
            else:
                self._try_words(head, words, work)

    def _map(self, shapes: list[Shape], work: Work) -> None:
        """Remove the shapes onto which one of the wide side maps."""
        others = prepared(self._head, self._wide_shapes(work), work)
        for forks in (False, True):
            for shape in list(shapes):
                if is_mapped(others, self._head, shape, work, forks):
                    shapes.remove(shape)

    def _try_words(self, head: tuple[str, ...], words: list[Laid], work: Work) -> None:
        if sum(word.size for word, _ in words) > LARGEST_EXAMPLE:
            self._ran_out = True
            return
        facts: list[Fact] = []
        # Loops come last, so that the nodes are numbered along the paths.
        for word, ends in sorted(words, key=lambda laid: len(set(laid[1])) == 1):
            lay_out(tuple(map(Letter, word.spelled())), *ends, self._shapes.fresh, facts)
        facts = [fact for fact in facts if not isinstance(fact, Hop)]
        self._trial.try_row(Sketch(head, facts, self._both, work).sample(None), work)

    def _grammars(self, name: str) -> Iterator[Grammar]:
        """Those of the rule, and of the paths in every query that it uses."""
        statements = self._names.reached_from(name)
        paths = [part for s in statements if isinstance(s, tree.Query) for part in paths_in(s, self._names)]
        return map(self._shapes.grammar, [*paths, tree.Call(name)] if name in self._names.rules else paths)

    def _all_cases_hold(self, shapes: list[Shape], work: Work) -> bool:
        holds = True
        for facts in Expander(self._shapes, work, smallest_first, inf, inf).expansions(shapes):
            sketch = Sketch(self._head, facts, self._both, work)
            for example in sketch.worst_cases(self._other):
                if not self._trial.wide.has(example.graph(), example.row, work):
                    self._trial.try_row(sketch.with_properties(example, None), work)
                    holds = False
        return holds

    def _search(self, shapes: list[Shape]) -> None:
        """Small expansions, then long ones, then graphs with more in them than a match needs."""
        plans: list[tuple[Chooser, int, int]] = [
            (smallest_first, 4, 50),
            (growing, 16, 4),
            (smallest_first, 10, 60),
            (growing, 64, 2),
            (growing, 256, 1),
        ]
        for choose, longest, each in plans:
            with suppress(Exhausted):
                work = Work(SEARCH_WORK * self._effort, self._budget, "looking for a counter-example")
                for facts in Expander(self._shapes, work, choose, longest, each).expansions(shapes):
                    self._trial.try_row(Sketch(self._head, facts, self._both, work).sample(None), work)
        with suppress(Exhausted):
            work = Work(2 * SEARCH_WORK * self._effort, self._budget, "trying random graphs")
            self._search_at_random(shapes, work)

    def _search_at_random(self, shapes: list[Shape], work: Work) -> None:
        trial, nothing = self._trial, Counterexample({}, (), ())
        sketches: list[Sketch] = []
        with suppress(Exhausted):
            some = Expander(self._shapes, work.part(200_000), smallest_first, 8, 10).expansions(shapes)
            for facts in islice(some, 30):
                sketches.append(Sketch(self._head, facts, self._both, work))
        trial.try_all_rows(nothing, work)
        while True:
            work.spend(2000)
            sample = trial.random.choice(sketches).sample(trial.random) if sketches else None
            trial.try_row(sample, work)
            if not self._both.monotone or self._other.inequality:
                start = sample if sample and trial.random.random() < 0.7 else trial.disturbed(nothing)
                trial.try_all_rows(trial.disturbed(start), work)

    def _obstacle(self) -> str:
        """Why no proof was to be expected."""
        narrow, wide = quote_name(self._narrow), quote_name(self._wide)
        if self._other.negation:
            return f"{wide} has a negation, which makes containment undecidable in general."
        if self._other.compares_paths and not self._ran_out:
            return f"{wide} compares paths, which makes containment undecidable in general."
        if not all(map(is_regular, self._grammars(self._wide))) and not self._ran_out:
            return f"{wide} is not regular, which makes containment undecidable in general."
        if self._ran_out:
            return "The bound on work was reached before a proof or a small counter-example was found."
        if self._both.conditions:
            return "No proof was found: conditions are compared only by their form and their bounds."
        return (
            f"No proof was found: {narrow} or {wide} is more than a union of conjunctions of regular paths."
        )


class Found(Exception):
    """Ends the search."""

    def __init__(self, example: Counterexample) -> None:
        self.example = example


class Trial:
    """Runs both sides on candidate graphs, and raises `Found` for the first that tells them apart."""

    def __init__(self, narrow: Runner, wide: Runner, both: Features) -> None:
        self._narrow, self.wide, self._both = narrow, wide, both
        self._seen: set[str] = set()
        self.random = Random(0)

    @property
    def count(self) -> int:
        return len(self._seen)

    def _is_new(self, example: Counterexample) -> bool:
        count = self.count
        self._seen.add(repr(example))
        return self.count > count

    def try_row(self, example: Counterexample | None, work: Work) -> None:
        if example and self._is_new(example) and self._differ(example, work):
            self._report(example, work)

    def try_all_rows(self, example: Counterexample, work: Work) -> None:
        graph = example.graph()
        if self._is_new(example) and (rows := self._narrow.rows(graph, work)):
            others = self.wide.rows(graph, work)
            if others is not None and rows - others:
                self._report(self._shrunk(replace(example, row=min(rows - others))), work)

    def _differ(self, example: Counterexample, work: Work, from_files: bool = False) -> bool:
        graph = example.graph_from_files() if from_files else example.graph()
        lacks = self.wide.has(graph, example.row, work) is False
        return lacks and self._narrow.has(graph, example.row, work) is True

    def _report(self, example: Counterexample, work: Work) -> None:
        """Keep the simplest form of the counter-example that still holds when it is read from files."""
        other = next(other_types(self._both.types))
        loops = tuple(Relationship(id, other, id) for id in example.lone_nodes())
        tied = replace(example, edges=example.edges + loops)
        for candidate in [tied, example] if loops and not tied.node_file() else [example]:
            try:
                if self._differ(candidate, Work(inf), from_files=True):
                    raise Found(candidate)
            except (InputError, ValueError):
                pass  # Not every name and value survives in a file.
            work.spend(20_000)

    def _shrunk(self, example: Counterexample) -> Counterexample:
        unbounded = Work(inf)
        while smaller := next((one for one in _smaller(example) if self._differ(one, unbounded)), None):
            example = smaller
        return example

    def disturbed(self, example: Counterexample) -> Counterexample:
        """With a few more relationships, which is what it takes to falsify a negation."""
        random, nodes = self.random, dict(example.nodes)
        for _ in range(random.choice([0, 0, 1, 2]) if nodes else 1):
            labels = frozenset(label for label in self._both.labels if random.random() < 0.5)
            nodes.setdefault(
                f"n{len(nodes) + 1}", Node(labels, random_properties(self._both.node_values, random))
            )
        types = [*self._both.types, *self._both.types, next(other_types(self._both.types))]
        more = [
            Relationship(
                random.choice(list(nodes)),
                random.choice(types),
                random.choice(list(nodes)),
                random_properties(self._both.edge_values, random),
            )
            for _ in range(random.choice([0, 1, 1, 2, 3, 5]))
        ]
        return Counterexample(nodes, (*example.edges, *more), example.row)


def _smaller(example: Counterexample) -> Iterator[Counterexample]:
    for index in reversed(range(len(example.edges))):
        yield replace(example, edges=example.edges[:index] + example.edges[index + 1 :])
    for id in example.lone_nodes():
        if id not in example.row:
            others = {other: node for other, node in example.nodes.items() if other != id}
            yield replace(example, nodes=others)
    if any(node != Node() for node in example.nodes.values()):
        yield replace(example, nodes=dict.fromkeys(example.nodes, Node()))
    if any(edge.properties for edge in example.edges):
        yield replace(example, edges=tuple(replace(edge, properties={}) for edge in example.edges))
