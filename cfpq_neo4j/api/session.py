"""The questions that a graph in memory and a database both answer."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple, TypedDict, Unpack, cast

from ..budget import Budget
from ..engine import IN_TURN, Executor
from ..errors import InputError, strictly
from ..graph.reader import AskedKeys, Reader, asked_keys, properties_in
from ..modes import Mode
from ..plan import Goal
from ..plan.needs import ELEMENT_ID
from ..questions.question import Question, ask
from ..questions.request import Request, prepare
from ..questions.tables import AnswerListing, EdgeListing, frames, named_frame, whole_frame, whole_table
from ..questions.witnesses import items, path_grammar
from ..render.browser import keys_by_label
from ..render.path_grammar import PathGrammar
from ..render.tables import Export, Listing
from ..values import as_params
from .arguments import checked
from .limits import call_budget
from .plan_cache import Plans, Recent
from .programs import ProgramLike, as_program

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa
    from distributed import Client

    from ..proofs.proof import Proof
    from ..render.explanation import Explanation
    from ..sync.planning import SyncPlan


class Resources(TypedDict, total=False):
    """The keywords that say what a call may spend."""

    memory: int | str | None
    timeout: float | None
    threads: int | None
    budget: Budget | None
    scheduler: str | Client | None


class Defaults(Resources, total=False):
    """The keywords that can also be set once, for all the calls on a graph or database."""

    key: str | Sequence[str] | Mapping[str, str] | None
    unique_keys: bool


class Options(Defaults, total=False):
    """The keywords that every question takes. `Session` describes them."""

    params: Mapping[str, Any] | None
    source: Any
    target: Any
    sources: Any
    targets: Any
    bind: Mapping[str, Any] | None
    max_length: int | None
    may_be_empty: str | Collection[str] | None
    transaction: Any


class TableOptions(Options, total=False):
    """The keywords of the calls that give a table. `Session.query` describes them."""

    show: str | Sequence[str]
    limit: int | None
    with_length: bool
    element_ids: bool


class PathOptions(Options, total=False):
    """The keywords of the calls that give paths. `Session.path` describes them."""

    minimize: str | None
    show: str | Sequence[str]


class DiffOptions(Defaults, total=False):
    """The keywords of `Session.diff`."""

    against: ProgramLike | None
    params: Mapping[str, Any] | None
    max_length: int | None
    limit: int | None
    strict: bool


class Session:
    """A graph that answers questions.

    Each method takes a program (parsed, as text, or as the `Path` of a file), then the name of a rule
    or query, by default the first without parameters, and these keywords:

    params
        The values of the program's `$parameters`.
    sources, targets
        Keep only rows whose first or last node is one of these: keys, or the results of `select`.
        `source` and `target` are the same for one node. One that matches no node is an error.
    bind
        The same for any column of a query, as in `{"boss": "ann"}`.
    key
        The property that names nodes. By default `id`, else `name`, else the element id. A list such as
        `["Person.xref", "Airport.iata"]`, or a dict from labels to properties, gives each label its own.
    unique_keys
        Each label that has a uniqueness constraint goes by that property.
    max_length
        The most steps of a rule's path, and of each named path of a query.
    may_be_empty
        Types, labels and properties that the graph may lack, or have only in another letter case.
    transaction
        An open transaction of the driver, whose uncommitted writes a database's answer then includes.
    threads
        How many compute at once. By default one for each core, up to eight.
    memory, timeout
        A bound on the whole process, such as `"2GB"`, and on the call, in seconds.
    budget
        A `Budget` that several calls share. As a default, it gives each call its limits anew.
    scheduler
        A Dask client, or a scheduler's address, to compute on a cluster.

    A mistake raises `InputError` (or its subclass `ProgramError`), a limit `LimitError`, and trouble with
    the server `DatabaseError`.

    In the examples, `family` has the relationships `PARENT` from bob and cat to ann, from dan to bob,
    and from eve to cat.
    """

    # In files and DataFrames a time without a zone is in UTC, so a caller's must be too.
    _assume_utc = False

    def __init__(self, defaults: Defaults) -> None:
        self._defaults = defaults
        self._plans = Plans()
        self._sync_plans: Recent[SyncPlan] = Recent()

    @checked(TableOptions)
    def query(
        self, program: ProgramLike, name: str | None = None, **options: Unpack[TableOptions]
    ) -> pd.DataFrame:
        """The answer, with the columns `source` and `target` or those of the query's head.

        `show` adds properties of the nodes as columns, and `limit` keeps only the first rows. For a rule,
        `with_length` adds the `length` of a shortest path. `element_ids` adds a column such as
        `source.elementId` for each node. A path column holds witnesses. The answer of `Name()` has no
        columns, and one row or none.

        >>> family.query("Peer = :PARENT Peer? ^:PARENT;", sources=["dan"])
          source target
        0    dan    dan
        1    dan    eve
        """
        listing = self._listing(program, name, options)
        return named_frame(listing, listing.request)

    @checked(TableOptions)
    def query_batches(
        self, program: ProgramLike, name: str | None = None, **options: Unpack[TableOptions]
    ) -> Iterator[pd.DataFrame]:
        """The answer of `query` as one DataFrame after another, so that it need not fit in memory.

        >>> sum(len(frame) for frame in family.query_batches("Ancestor = :PARENT+;"))
        6
        """
        listing = self._listing(program, name, options)
        return frames(listing, listing.request.budget)

    @checked(TableOptions)
    def query_arrow(
        self, program: ProgramLike, name: str | None = None, **options: Unpack[TableOptions]
    ) -> pa.Table:
        """The answer of `query` as an Arrow table, which `polars.from_arrow` takes. Paths are text there.

        >>> family.query_arrow("Up = :PARENT;", source="dan").to_pylist()
        [{'source': 'dan', 'target': 'bob'}]
        """
        listing = self._listing(program, name, options, shows_steps=False)
        return whole_table(listing, listing.request.budget)

    @checked(TableOptions)
    def export(
        self,
        program: ProgramLike,
        name: str | None = None,
        *,
        format: str = "csv",
        **options: Unpack[TableOptions],
    ) -> Export:
        """The answer of `query` as the pieces of a file: `csv`, `json`, an aligned `table`, or `parquet`.

        >>> "".join(family.export("Up = :PARENT;", source="dan"))
        'source,target\\ndan,bob\\n'
        """
        # Only JSON gives the properties of a path's steps.
        return Export(self._listing(program, name, options, shows_steps=format == "json"), format)

    @checked(Options)
    def count(self, program: ProgramLike, name: str | None = None, **options: Unpack[Options]) -> int:
        """The number of rows, without building them.

        >>> family.count("Ancestor = :PARENT+;", target="ann")
        4
        """
        return self._request(self._ask(program, name, options), shown=None, shows_steps=False).count()

    @checked(PathOptions)
    def path(
        self,
        program: ProgramLike,
        name: str | None = None,
        *,
        mode: Mode | None = None,
        **options: Unpack[PathOptions],
    ) -> Any:
        """A shortest matching path as a `Witness`, or `None`.

        With `minimize`, it is one with the least sum of that property, which is its `cost`.
        With a `mode`, it is the first that `paths` gives.
        For a query with paths in its head, it is a dict: the row whose paths are shortest in total.

        >>> family.path("Peer = :PARENT Peer? ^:PARENT;", source="dan", target="eve").nodes
        ['dan', 'bob', 'ann', 'cat', 'eve']
        """
        find = self.shortest_paths if mode in (None, "walk") else partial(self.paths, mode=mode)
        return next(find(program, name, limit=1, **options), None)

    @checked(PathOptions)
    def paths(
        self,
        program: ProgramLike,
        name: str | None = None,
        *,
        limit: int | None = None,
        mode: Mode | None = None,
        **options: Unpack[PathOptions],
    ) -> Iterator[Any]:
        """Every matching path, lazily, shortest or cheapest first. There may be no end to them.

        With the `mode` "walk", the default, a path may repeat anything. A "trail" repeats no relationship,
        an "acyclic" path no node, and a "simple" one no node but its first, as its last.

        For a query, it gives a dict for every choice of the paths in its head, shortest in total first.

        >>> program = "Peer = :PARENT Peer? ^:PARENT;"
        >>> [path.length for path in family.paths(program, source="dan", target="dan")]
        [2, 4]
        """
        show = listed(options.get("show", ()))
        request = self._request(self._ask(program, name, options, mode), Goal.PATHS, show)
        return islice(items(request, request.all_paths(wants_few=limit is not None), show), limit)

    @checked(PathOptions)
    def shortest_paths(
        self,
        program: ProgramLike,
        name: str | None = None,
        *,
        limit: int | None = None,
        **options: Unpack[PathOptions],
    ) -> Iterator[Any]:
        """What `path` gives, for each pair or row, best first. With a `limit`, the first come sooner.

        >>> [path.nodes for path in family.shortest_paths("Ancestor = :PARENT+;", source="dan")]
        [['dan', 'bob'], ['dan', 'bob', 'ann']]
        """
        show = listed(options.get("show", ()))
        request = self._request(self._ask(program, name, options), Goal.PATHS, show)
        return islice(items(request, request.best_paths(limit), show), limit)

    @checked(PathOptions)
    def why(
        self, program: ProgramLike, name: str | None = None, **options: Unpack[PathOptions]
    ) -> Proof | None:
        """The proof of one row, or `None`. Every row of every rule and query has one.

        >>> print(family.why("Top(x) :- (y)-/ :PARENT /->(x), NOT (x)-/ :PARENT /->();"))
        Top(x = ann)
             (y)-/ :PARENT /->(x)
          1  │ bob -[:PARENT]-> ann
             none: (x)-/ :PARENT /->(), with x = ann
        """
        return next(self.proofs(program, name, limit=1, **options), None)

    @checked(PathOptions)
    def proofs(
        self,
        program: ProgramLike,
        name: str | None = None,
        *,
        limit: int | None = None,
        **options: Unpack[PathOptions],
    ) -> Iterator[Proof]:
        """What `why` gives, for each row. A rule's come in order of their length."""
        from ..proofs.proof import proofs

        asked, show = self._ask(program, name, options), listed(options.get("show", ()))
        return proofs(self._prepared(asked, _goal_of_proofs(asked.question), show, True), show, limit)

    @checked(Options)
    def subgraph(
        self, program: ProgramLike, name: str | None = None, **options: Unpack[Options]
    ) -> pd.DataFrame:
        """Every relationship on any matching path, in the columns that `from_pandas` takes.

        >>> family.subgraph("Ancestor = :PARENT+;", source="dan", target="ann")
          source    type target
        0    bob  PARENT    ann
        1    dan  PARENT    bob
        """
        request = self._all_paths_request(self._ask(program, name, options))
        return named_frame(EdgeListing.of_paths(request), request)

    @checked(Options)
    def export_subgraph(
        self,
        program: ProgramLike,
        name: str | None = None,
        *,
        format: str = "csv",
        **options: Unpack[Options],
    ) -> Export:
        """What `subgraph` gives, as `export` would. As CSV or Parquet, it is an edge file."""
        request = self._all_paths_request(self._ask(program, name, options))
        return Export(EdgeListing.of_paths(request, format), format)

    @checked(Options)
    def grammar(
        self, program: ProgramLike, name: str | None = None, **options: Unpack[Options]
    ) -> PathGrammar:
        """The finite grammar of all matching paths (Hellings 2015), or of those with the ends that are given.

        >>> family.grammar("Up = :PARENT Up?;", source="dan", target="ann")
        Up(dan, ann) = (dan)-[:PARENT]->(bob) Up(bob, ann)
        Up(bob, ann) = (bob)-[:PARENT]->(ann)
        """
        asked = self._ask(program, name, options)
        return path_grammar(self._request(asked, Goal.GRAMMAR, shows_steps=False))

    @checked(Options)
    def why_no_path(
        self,
        program: ProgramLike,
        name: str | None = None,
        *,
        mode: Mode | None = None,
        **options: Unpack[Options],
    ) -> str:
        """After `why` or `path` gave `None`: which part of each alternative fails, and where."""
        from ..proofs.failure import why_not

        asked = self._ask(program, name, options, mode)
        return why_not(self._prepared(asked, _goal_of_proofs(asked.question), (), False))

    @checked(Options)
    def explain(
        self, program: ProgramLike, name: str | None = None, **options: Unpack[Options]
    ) -> Explanation:
        """The plan, what drives its cost, and an estimate of the answer's size. Print it to see them."""
        from ..questions.explaining import explain_question

        asked = self._ask(program, name, options)
        with asked.budget.during("planning"):
            return explain_question(asked.question, lambda: self._request(asked, shows_steps=False))

    @checked(DiffOptions)
    def diff(
        self, program: ProgramLike, name: str | None = None, **options: Unpack[DiffOptions]
    ) -> pd.DataFrame:
        """The rows that a sync would create, update and delete, with their old and new values.

        It writes nothing.

        `name` is the program's name in the database. With `against`, the old rows are those that another
        program derives from this graph, so no database is needed.

        >>> old = "Up = :PARENT; DERIVE :ABOVE FROM Up;"
        >>> family.diff(old.replace("PARENT", "PARENT+"), against=old)
           change   type source target
        0  create  ABOVE    dan    ann
        1  create  ABOVE    eve    ann
        """
        budget = self._budget(options)
        return whole_frame(self._changes(program, name, options, budget), budget)

    @checked(DiffOptions)
    def export_diff(
        self,
        program: ProgramLike,
        name: str | None = None,
        *,
        format: str = "csv",
        **options: Unpack[DiffOptions],
    ) -> Export:
        """What `diff` gives, as `export` would."""
        return Export(self._changes(program, name, options, self._budget(options)), format)

    @checked(Defaults)
    def keys_by_label(self, **options: Unpack[Defaults]) -> dict[str, str]:
        """The property that names each label's nodes: `key`, else `id` or `name`, as its first node has."""
        asked, budget = self._keys(options), self._budget(options)
        with self._reader(lambda: {"id", "name", *properties_in(asked)}, False, budget) as reader:
            return keys_by_label(reader, asked, budget)

    def _reader(
        self, properties: Callable[[], Collection[str]], whole_edges: bool, budget: Budget
    ) -> AbstractContextManager[Reader]:
        """One that has these properties and, with `whole_edges`, all those of relationships."""
        raise NotImplementedError

    def _inside(self, transaction: Any) -> Session:
        if transaction is not None:
            raise InputError("Only a database takes a `transaction`.")
        return self

    def _request(
        self, asked: Asked, goal: Goal = Goal.ROWS, shown: Sequence[str] | None = (), shows_steps: bool = True
    ) -> Request:
        whole_edges = shows_steps and (goal is not Goal.ROWS or bool(asked.question.head.paths))
        return self._prepared(asked, goal, shown, whole_edges).with_hops()

    def _prepared(self, asked: Asked, goal: Goal, shown: Sequence[str] | None, whole_edges: bool) -> Request:
        question, budget, executor, session = asked
        with session._reader(lambda: question.properties().union(shown or ()), whole_edges, budget) as reader:
            with budget.during("planning"):
                plan = self._plans.of(question, goal)
            return prepare(reader, question, plan, budget, executor, shown)

    def _changes(
        self, program: ProgramLike, name: str | None, options: DiffOptions, budget: Budget
    ) -> Listing:
        from ..sync.listing import against_program

        executor, limit, against = self._executor(options), options.get("limit"), options.get("against")
        with budget.during("comparing"), strictly(options.get("strict", False)):
            plan = self._planned(program, name, options)
            if against is None:
                return self._against_stored(plan, budget, executor, limit)
            before = self._planned(against, plan.name, options)
            outputs = [*plan.outputs.values(), *before.outputs.values()]
            read = {name for each in outputs for name in each.question.properties()}
            with self._reader(lambda: read.union(properties_in(plan.key)), False, budget) as reader:
                return against_program(reader, plan, before, budget, executor, limit)

    def _against_stored(
        self, plan: SyncPlan, budget: Budget, executor: Executor, limit: int | None
    ) -> Listing:
        raise InputError(
            "Only a database has stored rows. Name the program to compare with: --against, or against=."
        )

    def _planned(self, program: ProgramLike, name: str | None, options: Mapping[str, Any]) -> SyncPlan:
        from ..adapter.catalogue import params_text
        from ..sync.planning import plan_sync

        with strictly(options.get("strict", False)):
            parsed = as_program(program, name)
        values, max_length = as_params(options.get("params"), self._assume_utc), options.get("max_length")
        unique_keys = options.get("unique_keys") or self._defaults.get("unique_keys", False)
        keys = asked_keys(options.get("key") or self._defaults.get("key"), unique_keys)
        what = parsed.text, parsed.name, parsed.file, params_text(values), max_length, keys
        return self._sync_plans.get(what, lambda: plan_sync(parsed, values, max_length, keys))

    def _keys(self, options: Defaults) -> AskedKeys:
        chosen: Defaults = {**self._defaults, **options}
        return asked_keys(chosen.get("key"), chosen.get("unique_keys", False))

    def _listing(
        self, program: ProgramLike, name: str | None, options: TableOptions, shows_steps: bool = True
    ) -> AnswerListing:
        asked, limit = self._ask(program, name, options), options.get("limit")
        show = listed(options.get("show", ())) + ([ELEMENT_ID] if options.get("element_ids") else [])
        if not options.get("with_length"):
            return AnswerListing(self._request(asked, Goal.ROWS, show, shows_steps), show, limit)
        if asked.question.program.queries(asked.question.name):
            raise InputError(
                f"--with-length is for a rule, and {asked.question.name} is a query. "
                "Name a path in its body, and put min(length(p)) AS length into its head."
            )
        return AnswerListing(self._request(asked, Goal.PATHS, show, False), show, limit, with_length=True)

    def _all_paths_request(self, asked: Asked) -> Request:
        if asked.question.head.paths:
            raise InputError(
                f"A subgraph is for a rule, and {asked.question.name} is a query. "
                "`path --all` lists all of its paths."
            )
        return self._request(asked, Goal.PATHS)

    def _ask(
        self, program: ProgramLike, name: str | None, options: Options, mode: Mode | None = None
    ) -> Asked:
        with self._spending(options, "checking the program") as budget:
            question = ask(
                as_program(program),
                name,
                params=options.get("params"),
                sources=_either(options.get("source"), options.get("sources"), "source"),
                targets=_either(options.get("target"), options.get("targets"), "target"),
                bind=options.get("bind"),
                key=self._keys(options),
                max_length=options.get("max_length"),
                minimize=cast(PathOptions, options).get("minimize"),
                mode=mode or "walk",
                assume_utc=self._assume_utc,
                may_be_empty=listed(options.get("may_be_empty") or ()),
            )
        return Asked(question, budget, self._executor(options), self._inside(options.get("transaction")))

    @contextmanager
    def _spending(self, resources: Resources, doing: str) -> Iterator[Budget]:
        budget = self._budget(resources)
        with budget.during(doing):
            yield budget

    def _budget(self, resources: Resources) -> Budget:
        return call_budget(self._defaults, resources)

    def _executor(self, resources: Resources) -> Executor:
        scheduler = resources.get("scheduler", self._defaults.get("scheduler"))
        if scheduler is None:
            return IN_TURN
        from ..engine.cluster import Cluster

        return Cluster(scheduler)


class Asked(NamedTuple):
    question: Question
    budget: Budget
    executor: Executor
    session: Session


def _goal_of_proofs(question: Question) -> Goal:
    """A rule's proof is its witness, and a query's starts from its rows."""
    return Goal.ROWS if question.program.queries(question.name) else Goal.PATHS


def _either(one: Any, many: Any, end: str) -> Any:
    if one is not None and many is not None:
        raise InputError(f"Give `{end}` or `{end}s`, not both.")
    return many if one is None else one


def listed(names: str | Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
