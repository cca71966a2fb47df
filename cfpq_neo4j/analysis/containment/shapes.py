"""A rule or query as a union of conjunctions of atoms, with the queries that it uses written out."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import count, pairwise, product

from ...grammar import expand, fill_parameters, reverse
from ...grammar import model as g
from ...grammar.model import Expression, Grammar
from ...grammar.simplify import flatten
from ...language import tree
from ...language.definitions import Definitions
from ...language.formulas import free_variables, named_paths
from ...values import Value
from ...values import conditions as c
from ..fold import Work

Head = tuple[str, ...]
_ANYWHERE = g.Repeat(g.RuleStep(c.ANY, c.Direction.BOTH), 0, None)


@dataclass(frozen=True, eq=False)
class Path:
    source: str
    grammar: Grammar
    target: str
    name: str | None = None

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.source, self.target)


@dataclass(frozen=True)
class Label:
    """With `ANY`, just that the node exists."""

    variable: str
    labels: c.Names

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.variable,)


@dataclass(frozen=True)
class Same:
    variables: tuple[str, ...]
    negated: bool = False


@dataclass(frozen=True)
class Holds:
    """The owners of its properties are node variables."""

    condition: c.Condition

    @property
    def variables(self) -> tuple[str, ...]:
        return c.owners(self.condition)


@dataclass(frozen=True, eq=False)
class Constraint:
    """An atom over named paths. `relation` is "eq", "el", "prefix", or the call of `grammar`."""

    relation: str | tree.Call
    variables: tuple[str, ...]
    grammar: Grammar | None = None
    aligned: bool = False
    negated: bool = False


@dataclass(frozen=True, eq=False)
class Absent:
    """A negation: none of the `shapes` holds, whose free variables `inner` stand for `variables`."""

    variables: tuple[str, ...]
    inner: tuple[str, ...]
    shapes: Callable[[Work], "list[Shape]"]


Atom = Path | Label | Same | Holds | Constraint | Absent
Shape = tuple[Atom, ...]
Scope = Mapping[str, str]


class Shapes:
    """Every variable gets a name of its own, and is existential unless the caller gave it."""

    def __init__(self, program: tree.Program, params: Mapping[str, Value]) -> None:
        self._program = program
        self._params = params
        self._names = Definitions(program.statements)
        self._numbers = count()
        self._grammars: dict[tree.Expression, Grammar] = {}

    def fresh(self) -> str:
        return f"v{next(self._numbers)}"

    def grammar(self, expression: tree.Expression) -> Grammar:
        if expression not in self._grammars:
            self._grammars[expression] = expand(self._program, expression, self._params)
        return self._grammars[expression]

    def of(self, call: tree.Call, nodes: tuple[str, ...], work: Work) -> list[Shape]:
        """The shapes in which these nodes are a row of the rule or query."""
        if call.name in self._names.rules:
            return [(Path(nodes[0], self.grammar(call), nodes[1]),)]
        shapes: list[Shape] = []
        for query in self._names.queries[call.name]:
            scope = dict(zip([name for name in query.columns if name not in query.paths], nodes, strict=True))
            local = tuple(name for name in free_variables(query.body) if name not in scope)
            shapes += self._formula(tree.Exists(local, query.body), scope, work)
        return shapes

    def _formula(self, formula: tree.Formula, scope: Scope, work: Work) -> list[Shape]:
        work.spend(20)
        match formula:
            case tree.Exists(variables, body):
                own = {name: self.fresh() for name in variables}
                exist = tuple(Label(name, c.ANY) for name in own.values())
                return [exist + shape for shape in self._formula(body, {**scope, **own}, work)]
            case tree.Disjunction(operands):
                return [shape for operand in operands for shape in self._formula(operand, scope, work)]
            case tree.Negation(tree.Negation(operand)):
                return self._formula(operand, scope, work)
            case tree.Forall(variables, body):
                return self._formula(tree.Negation(tree.Exists(variables, tree.Negation(body))), scope, work)
            case tree.Negation(tree.Disjunction(operands)):
                return self._formula(tree.Conjunction(tuple(map(tree.Negation, operands))), scope, work)
            case tree.Conjunction(operands):
                scope = {**scope, **{str(pattern.path): self.fresh() for pattern in named_paths(formula)}}
                shapes = []
                for parts in product(*[self._formula(operand, scope, work) for operand in operands]):
                    shapes.append(tuple(atom for part in parts for atom in part))
                    work.spend(50 + len(shapes[-1]))
                return shapes
            case tree.Atom(call, variables):
                return self.of(call, tuple(scope[name] for name in variables), work)
        return [tuple(self._atoms(formula, scope))]

    def _atoms(self, formula: tree.Formula, scope: Scope) -> Iterator[Atom]:
        match formula:
            case tree.Pattern(source, expression, target, path):
                start = scope[source.variable] if source.variable is not None else self.fresh()
                end = scope[target.variable] if target.variable is not None else self.fresh()
                yield Path(start, self.grammar(expression), end, scope.get(path) if path else None)
                yield from (Label(start, labels) for labels in source.labels)
                yield from (Label(end, labels) for labels in target.labels)
            case tree.HasLabel(variable, labels):
                yield Label(scope[variable], labels)
            case tree.Negation(tree.HasLabel(variable, labels)):
                yield Label(scope[variable], replace(labels, negated=not labels.negated))
            case tree.SameNode(left, right, negated):
                yield Same((scope[left], scope[right]), negated)
            case tree.Negation(tree.SameNode(left, right, negated)):
                yield Same((scope[left], scope[right]), not negated)
            case tree.Holds(condition):
                yield Holds(with_owners(fill_parameters(condition, self._params), scope))
            case tree.PathComparison(relation, paths, negated):
                names = tuple(scope[path] for path in paths)
                for compared in [names] if negated else pairwise(names):
                    yield Constraint(relation, compared, None, True, negated)
            case tree.PathAtom(call, paths, aligned, negated):
                names = tuple(scope[path] for path in paths)
                yield Constraint(call, names, self.grammar(call), aligned, negated)
            case tree.Negation(operand):
                free = tuple(dict.fromkeys(scope[name] for name in free_variables(operand)))
                yield Absent(free, free, lambda work: self._formula(operand, scope, work))


def nodes_of(shape: Shape) -> list[str]:
    names = (name for atom in shape if not isinstance(atom, Constraint) for name in atom.variables)
    return list(dict.fromkeys(names))


def with_owners(condition: c.Condition, owners: Mapping[str, str]) -> c.Condition:
    def renamed(leaf: c.Leaf) -> c.Leaf:
        return (
            replace(leaf, owner=owners[leaf.owner]) if isinstance(leaf, c.Property) and leaf.owner else leaf
        )

    return c.substitute(condition, renamed)


class Classes:
    """Which names stand for the same thing."""

    def __init__(self) -> None:
        self._parents: dict[str, str] = {}

    def __getitem__(self, name: str) -> str:
        root = name
        while root in self._parents:
            root = self._parents[root]
        if root != name:
            self._parents[name] = root
        return root

    def unite(self, one: str, other: str) -> None:
        if self[one] != self[other]:
            self._parents[self[other]] = self[one]


def without_equalities(head: tuple[str, ...], shape: Shape) -> tuple[tuple[str, ...], Shape]:
    """The head and the atoms, with one variable for each set that `=` joins."""
    classes = Classes()
    for atom in shape:
        if isinstance(atom, Same) and not atom.negated:
            classes.unite(*atom.variables)
    atoms: list[Atom] = []
    for atom in shape:
        match atom:
            case Path(source, _, target):
                atoms.append(replace(atom, source=classes[source], target=classes[target]))
            case Label(variable, labels):
                atoms.append(Label(classes[variable], labels))
            case Holds(condition):
                atoms.append(Holds(with_owners(condition, {name: classes[name] for name in atom.variables})))
            case Same(negated=True) | Constraint() | Absent():
                atoms.append(replace(atom, variables=tuple(classes[name] for name in atom.variables)))
    return tuple(classes[name] for name in head), tuple(atoms)


def combined(
    parts: Iterable[Grammar | Expression], combine: type[g.Sequence | g.Choice] = g.Sequence
) -> Grammar:
    """The sequence or choice of these grammars and expressions, which call no rule."""
    rules: dict[str, g.Rule] = {}
    items: list[Expression] = []
    for index, part in enumerate(parts):
        if isinstance(part, Grammar):
            rules |= _prefixed(part, f"{index} ")
            part = g.Use(f"{index} {part.start}")
        items.append(part)
    if len(items) == 1 and isinstance(items[0], g.Use):
        return Grammar(items[0].rule, rules)
    return flatten(Grammar("all", {"all": g.Rule((), combine(tuple(items))), **rules}))


def _prefixed(grammar: Grammar, prefix: str) -> dict[str, g.Rule]:
    def renamed(part: Expression) -> Expression:
        return replace(part, rule=prefix + part.rule) if isinstance(part, g.Use) else part

    return {prefix + name: rule for name, rule in g.rewrite_rules(grammar, renamed).rules.items()}


def tests_of(shape: Shape, variable: str) -> list[Expression]:
    labels = [atom.labels for atom in shape if isinstance(atom, Label) and atom.variable == variable]
    return [g.RuleTest(names) for names in labels if names != c.ANY]


def leaving(path: Path, variable: str) -> tuple[Grammar, str]:
    """The path as walked from this end of it, and its other end."""
    return (path.grammar, path.target) if path.source == variable else (reverse(path.grammar), path.source)


def with_label_paths(shape: Shape) -> Shape:
    """With a path that stays at a node for the labels of each variable that has some."""
    tests = {name: tests_of(shape, name) for name in nodes_of(shape)}
    return (*(Path(name, combined(own), name) for name, own in tests.items() if own), *shape)


def chained(head: Head, shape: Shape) -> Shape:
    """Chains through a variable that nothing else uses become one path."""
    for variable in dict.fromkeys(name for atom in shape for name in atom.variables if name not in head):
        if len(paths := _only_paths(shape, variable)) == 2:
            (first, source), (second, target) = (leaving(path, variable) for path in paths)
            chain = combined([reverse(first), *tests_of(shape, variable), second])
            shape = (*_without(shape, variable), Path(source, chain, target))
    return shape


def _loosened(head: Head, shape: Shape) -> Shape:
    """A path to a variable that nothing else uses may go on to anywhere, so it can end at any variable."""
    for variable in dict.fromkeys(name for atom in shape for name in atom.variables if name not in head):
        if len(paths := _only_paths(shape, variable)) == 1:
            grammar, other = leaving(paths[0], variable)
            loose = combined([_ANYWHERE, *tests_of(shape, variable), grammar])
            shape = (*_without(shape, variable), Path(variable, loose, other))
    return shape


def _only_paths(shape: Shape, variable: str) -> list[Path]:
    """The paths at this variable, if it has no others but labels, and none is a loop or is compared."""
    compared = {name for atom in shape if isinstance(atom, Constraint) for name in atom.variables}
    atoms = [atom for atom in shape if variable in atom.variables and not isinstance(atom, Label)]
    paths = [a for a in atoms if isinstance(a, Path) and a.source != a.target and a.name not in compared]
    return paths if len(paths) == len(atoms) else []


def _without(shape: Shape, variable: str) -> Shape:
    return tuple(atom for atom in shape if variable not in atom.variables)


def _as_rule(head: Head, shape: Shape) -> Grammar | None:
    """The one rule that this merged conjunction of two columns amounts to, if there is one."""
    atoms = [atom for atom in shape if not (isinstance(atom, Label) and atom.variable in head)]
    if len(head) != 2:
        return None
    match atoms:
        case [] if head[0] == head[1]:
            return combined(tests_of(shape, head[0]))
        case [Path() as path] if head[0] != head[1] and set(path.variables) == set(head):
            return combined([*tests_of(shape, head[0]), leaving(path, head[0])[0], *tests_of(shape, head[1])])
    return None


def _united(shapes: list[tuple[Head, Shape]]) -> list[tuple[Head, Shape]]:
    """With one more conjunction in front, for the choice of all those that amount to rules."""
    rules = [rule for head, shape in shapes if (rule := _as_rule(head, shape))]
    if len(rules) < 2:
        return shapes
    return [(("from", "to"), (Path("from", combined(rules, g.Choice), "to"),)), *shapes]


def prepared(head: Head, shapes: list[Shape], work: Work) -> list[tuple[Head, Shape]]:
    """The forms of the wide side to try: its rules united, its chains merged, and as it was written."""
    plain = [without_equalities(head, shape) for shape in shapes]
    work.spend(sum(len(shape) ** 2 for shape in shapes))
    shorter = [(own, _loosened(own, chained(own, shape))) for own, shape in plain]
    return [*_united(shorter), *(one for one in plain if one not in shorter)]
