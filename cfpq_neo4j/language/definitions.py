"""The names that a program defines, and what each of them uses."""

from collections.abc import Collection, Iterable, Iterator
from functools import cached_property

from ..digraphs import components, reachable
from . import tree

Statement = tree.Rule | tree.Query | tree.Derive


class Definitions:
    """Rules and queries by name. `broken` holds the names of statements that did not parse."""

    def __init__(self, statements: Iterable[Statement], broken: Collection[str] = ()) -> None:
        self.broken = broken
        self.rules: dict[str, list[tree.Rule]] = {}
        self.queries: dict[str, list[tree.Query]] = {}
        for statement in statements:
            if isinstance(statement, tree.Rule):
                self.rules.setdefault(statement.name, []).append(statement)
            elif isinstance(statement, tree.Query):
                self.queries.setdefault(statement.name, []).append(statement)

    def __contains__(self, name: str) -> bool:
        return name in self.rules or name in self.queries or name in self.broken

    def of(self, name: str) -> list[tree.Rule | tree.Query]:
        return [*self.rules.get(name, ()), *self.queries.get(name, ())]

    def head(self, query: str) -> tree.Head:
        return self.queries[query][0].head if query in self.queries else tree.Head()

    def node_columns(self, query: str) -> int:
        return len(self.head(query).nodes)

    @cached_property
    def uses(self) -> dict[str, list[str]]:
        """For each name, the names that its statements mention."""
        return {
            name: list(
                dict.fromkeys(call.name for statement in self.of(name) for call in calls_of(statement))
            )
            for name in [*self.rules, *self.queries]
        }

    @cached_property
    def groups(self) -> list[list[str]]:
        """The sets of mutually recursive names, each after all that it uses."""
        return components(self.uses)

    @cached_property
    def recursive(self) -> dict[str, list[str]]:
        """For each name on a circle that has a query: its recursive group."""
        circles = (group for group in self.groups if len(group) > 1 or group[0] in self.uses[group[0]])
        return {name: group for group in circles if self.queries.keys() & group for name in group}

    @cached_property
    def hops(self) -> dict[str, str]:
        """For each name that is a query of two node columns, or a rule that uses one: that query."""
        found = {name: name for name in self.queries if self.node_columns(name) == 2}
        for group in self.groups:
            rules = [name for name in group if name in self.rules]
            hop = next((found[used] for name in rules for used in self.uses[name] if used in found), None)
            if hop is not None:
                found.update(dict.fromkeys(rules, hop))
        return found

    def columns_of_hops(self, query: tree.Query, path: str) -> list[str]:
        """The value columns of the queries that a named path can hop over."""
        patterns = (
            part for part in tree.walk(query.body) if isinstance(part, tree.Pattern) and part.path == path
        )
        used = (call.name for pattern in patterns for call in calls(pattern))
        reached = reachable(used, {name: self.uses[name] for name in self.rules})
        hops = (name for name in reached if name in self.queries and self.node_columns(name) == 2)
        return [column for name in hops for column in self.head(name).values]

    def reached_from(self, name: str) -> list[tree.Rule | tree.Query]:
        return [statement for other in reachable([name], self.uses) for statement in self.of(other)]


def calls(node: tree.Expression | tree.Formula, parameters: Collection[str] = ()) -> Iterator[tree.Call]:
    """The mentions of rules and queries, those in arguments too."""
    return (part for part in tree.walk(node) if isinstance(part, tree.Call) and part.name not in parameters)


def calls_of(statement: tree.Rule | tree.Query) -> Iterator[tree.Call]:
    return calls(statement.body, statement.parameters if isinstance(statement, tree.Rule) else ())
