"""The oracle's path rules: the least fixpoint of the rules as written, by repeating until nothing changes."""

import dataclasses
from collections import defaultdict
from typing import NamedTuple

from cfpq_neo4j.language import tree
from cfpq_neo4j.values import conditions as c

from .oracle_values import NodeValue, truth, value


class Scope(NamedTuple):
    """The variables and the expression parameters that can be seen, by name."""

    values: dict
    expressions: dict

    def binding(self, bound):
        return Scope(self.values | bound, self.expressions)


class Closure(NamedTuple):
    expression: object
    scope: Scope


NO_SCOPE = Scope({}, {})


def mentioned(part):
    """Every text in a part of the tree, and so at least the names that it reads."""
    if isinstance(part, str):
        return {part}
    if dataclasses.is_dataclass(part):
        part = tuple(getattr(part, field.name) for field in dataclasses.fields(part) if field.compare)
    return set().union(*map(mentioned, part)) if isinstance(part, tuple) else set()


class Rules:
    """The relations of expressions in one world. `query_rows` gives the rows of a query by its name."""

    def __init__(self, program, world, params, query_rows):
        self.program = program
        self.world = world
        self.graph = world.graph
        self.params = params
        self.query_rows = query_rows
        self.identity = {(point, point): world.empty for point in world.points}
        self.calls = {}
        self.known = {}

    def solve(self, expression):
        while True:
            before = dict(self.known)
            answer = self.relation(expression, NO_SCOPE, False)
            for key, (name, arguments, flipped) in reversed(list(self.calls.items())):
                self.known[key] = self.union(
                    self.relation(rule.body, self.scope_of(rule, arguments), flipped)
                    for rule in self.program.rules(name)
                )
            if self.known == before:
                return answer

    def union(self, relations):
        result = {}
        for relation in relations:
            for pair, weight in relation.items():
                self.add(result, pair, weight)
        return result

    def add(self, relation, pair, weight):
        if weight is not None:
            relation[pair] = self.world.either(relation[pair], weight) if pair in relation else weight

    def compose(self, first, second):
        onwards = defaultdict(list)
        for (middle, target), weight in second.items():
            onwards[middle].append((target, weight))
        result = {}
        for (source, middle), weight in first.items():
            for target, further in onwards[middle]:
                self.add(result, (source, target), self.world.then(weight, further))
        return result

    def transpose(self, relation):
        return {(target, source): self.world.turned(weight) for (source, target), weight in relation.items()}

    def relation(self, expression, scope, flipped):
        """The relation of an expression whose bindings go no further."""
        match expression:
            case tree.Empty():
                return self.identity
            case tree.Group():
                return self.relation(expression.inner, scope, flipped)
            case tree.Choice():
                return self.union(self.relation(option, scope, flipped) for option in expression.options)
            case tree.Sequence():
                return self.sequence(expression.items, scope, flipped)
            case tree.Repeat():
                return self.repeat(self.relation(expression.inner, scope, flipped), expression)
            case tree.Call():
                return self.call(expression, scope, flipped)
        return self.union(relation for _, relation in self.outcomes(expression, scope, flipped))

    def sequence(self, items, scope, flipped):
        if not items:
            return self.identity
        return self.union(
            self.compose(relation, self.sequence(items[1:], scope.binding(bound), flipped))
            for bound, relation in self.outcomes(items[0], scope, flipped)
        )

    def merged(self, outcomes):
        """One outcome for each different set of bindings."""
        bindings, relations = {}, defaultdict(list)
        for bound, relation in outcomes:
            bindings[repr(bound)] = bound
            relations[repr(bound)].append(relation)
        return [(bound, self.union(relations[key])) for key, bound in bindings.items()]

    def repeat(self, inner, bounds):
        least, most = (
            self.params[n.name] if isinstance(n, c.Parameter) else n for n in (bounds.least, bounds.most)
        )
        result, turns = self.identity, least
        for _ in range(least):
            result = self.compose(result, inner)
        while turns != most:
            longer = self.union([result, self.compose(result, inner)])
            if longer == result:
                break
            result, turns = longer, turns + 1
        return result

    def outcomes(self, expression, scope, flipped, path=0):
        """`(bindings, relation)` for each way in which an item of a sequence matches."""
        match expression:
            case tree.Step():
                return self.merged(self.steps(expression, scope, flipped, path))
            case tree.NodeTest():
                return self.merged(self.tests(expression, scope))
            case tree.Tuple():
                return self.components(expression.components, scope, flipped)
            case tree.Reversed():
                outcomes = self.outcomes(expression.inner, scope, not flipped, path)
                return [(bound, self.transpose(relation)) for bound, relation in outcomes]
            case tree.EitherWay():
                ways = (expression.inner, tree.Reversed(expression.inner))
                return self.merged(each for way in ways for each in self.outcomes(way, scope, flipped, path))
        return [({}, self.relation(expression, scope, flipped))]

    def steps(self, step, scope, flipped, path):
        for source, target, edge in self.world.crossings(path, flipped):
            name = self.graph.edges[edge]["type"]
            if (name in step.types.names) == step.types.negated or (step.types.negated and c.query_of(name)):
                continue
            typed = {}
            if step.type_variable in scope.values:
                if scope.values[step.type_variable] != name:
                    continue
            elif step.type_variable:
                typed = {step.type_variable: name}
            bound = self.bracket(step, scope, self.graph.edge_property, edge, name)
            if bound is not None:
                yield typed | bound, {(source, target): self.world.weight(edge)}

    def tests(self, test, scope):
        for point in self.world.points:
            node = self.world.node_at(point)
            if self.graph.has_labels(node, test.labels):
                bound = self.bracket(test, scope, self.graph.node_property, node, NodeValue(node))
                if bound is not None:
                    yield bound, {(point, point): self.world.empty}

    def bracket(self, part, scope, property_of, element, itself):
        """What the bracket of a step or test binds, or `None` if the element fails it."""

        def lookup(leaf):
            if isinstance(leaf, c.Property):
                return property_of(element, leaf.name)
            return itself if isinstance(leaf, c.This | c.TypeName) else self.named(leaf, scope)

        bound = {binding.variable: lookup(binding.term) for binding in part.bindings}
        return bound if truth(part.condition, lookup) and None not in bound.values() else None

    def named(self, leaf, scope):
        return (self.params if isinstance(leaf, c.Parameter) else scope.values)[leaf.name]

    def components(self, components, scope, flipped):
        outcomes = [({}, self.identity)]
        for path, component in enumerate(components):
            if component is None:
                waiting = {
                    pair: weight
                    for pair, weight in self.identity.items()
                    if self.world.may_wait(path, pair[0])
                }
                outcomes = [(bound, self.compose(relation, waiting)) for bound, relation in outcomes]
                continue
            outcomes = [
                (bound | more, joined)
                for bound, relation in outcomes
                for more, move in self.outcomes(component, scope.binding(bound), flipped, path)
                if (joined := self.compose(relation, move))
            ]
        return outcomes

    def call(self, call, scope, flipped):
        if call.name in scope.expressions:
            return self.relation(*scope.expressions[call.name], flipped)
        if self.program.queries(call.name):
            return self.query(self.query_rows(call.name))
        arguments = [self.argument(argument, scope) for argument in call.arguments]
        # The text tells 1 from 1.0 and true, which Python holds equal.
        key = repr((call.name, arguments, flipped))
        self.calls[key] = (call.name, arguments, flipped)
        return self.known.setdefault(key, {})

    def query(self, rows):
        """A test or, with two columns, a hop. Hops have no length, so any weight will do."""
        if all(len(row) == 2 for row in rows):
            return dict.fromkeys(rows, self.world.empty)
        return {
            pair: weight for pair, weight in self.identity.items() if (self.world.node_at(pair[0]),) in rows
        }

    def argument(self, argument, scope):
        if not isinstance(argument, tree.Expression):
            return value(argument, lambda leaf: self.named(leaf, scope))
        if isinstance(argument, tree.Call) and argument.name in scope.expressions:
            return scope.expressions[argument.name]
        # Keeping the whole scope would nest closures without end in a recursive call.
        names = mentioned(argument)
        seen = [{name: part[name] for name in sorted(names & part.keys())} for part in scope]
        return Closure(argument, Scope(*seen))

    def scope_of(self, rule, arguments):
        scope = Scope({}, {})
        for name, argument in zip(rule.parameters, arguments, strict=True):
            (scope.expressions if isinstance(argument, Closure) else scope.values)[name] = argument
        return scope
