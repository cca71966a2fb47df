"""Chains of atoms as paths, and paths as chains of atoms, whichever a recursive group is solved sooner with.

A group may be a rule in disguise: `T(x, z) :- T(x, y), (y)-/ :E /->(z)` says no more than `T = T :E`, for
which the engine has far quicker ways.
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import groupby

from ...language import tree
from ...language.formulas import variables_in
from ...values import conditions as c

# From one variable to another. A test leads from a variable to itself.
Link = tuple[str, tree.Expression, str]


def as_rules(program: tree.Program, group: Collection[str]) -> tree.Program | None:
    """The program with rules for the group's queries, if each is a chain between its two columns."""
    statements = list(program.statements)
    for at, query in enumerate(statements):
        if isinstance(query, tree.Query) and query.name in group:
            if len(query.head.nodes) != 2 or query.items or query.paths or query.value_variables:
                return None
            bodies = query.body.operands if isinstance(query.body, tree.Disjunction) else [query.body]
            chains = [_chain(body, query.head.nodes) for body in bodies]
            if None in chains:
                return None
            statements[at] = tree.Rule(query.name, (), tree.Choice(tuple(filter(None, chains))))
    return replace(program, statements=tuple(statements))


def _chain(body: tree.Formula, ends: tuple[str, ...]) -> tree.Expression | None:
    while isinstance(body, tree.Exists) and set(body.variables).isdisjoint(ends):
        body = body.body
    each = [list(_links(atom)) for atom in tree.conjuncts(body)]
    left, here, items = [link for links in each for link in links], ends[0], list[tree.Expression]()
    while touching := [link for link in left if here in (link[0], link[2])]:
        left = [link for link in left if link not in touching]
        items += [test for source, test, target in touching if source == target]
        match [link for link in touching if link[0] != link[2]]:
            case [(source, step, target)]:
                items.append(step if source == here else tree.Reversed(step))
                here = target if source == here else source
            case [_, _, *_]:
                return None
    return tree.Sequence(tuple(items)) if all(each) and not left and here == ends[1] else None


def _links(atom: tree.Formula) -> Iterator[Link]:
    """Nothing, if a path cannot say the same."""
    match atom:
        case tree.Pattern(tree.End(str(source)), expression, tree.End(str(target)), None) if source != target:
            yield source, tree.Group(expression), target
            for variable, end in (source, atom.source), (target, atom.target):
                yield from ((variable, tree.NodeTest(labels), variable) for labels in end.labels)
        case tree.Atom(call, variables) if len(set(variables)) == len(variables) in (1, 2):
            yield variables[0], call, variables[-1]
        case tree.SameNode(left, right, False):
            yield left, tree.Empty(), right
        case tree.HasLabel(variable, labels):
            yield variable, tree.NodeTest(labels), variable
        case tree.Holds(condition) if len(set(variables_in(atom))) == 1:
            variable = variables_in(atom)[0]
            yield variable, tree.NodeTest(c.ANY, c.substitute(condition, _disowned)), variable


def _disowned(leaf: c.Leaf) -> c.Leaf:
    return replace(leaf, owner=None) if isinstance(leaf, c.Property) else leaf


def around_members(
    program: tree.Program,
    members: Collection[str],
    path: tree.Expression,
    ends: tuple[str, str],
    names: Iterator[str],
) -> list[tree.Formula]:
    """A sequence as atoms, if members stand in it. New rows are then joined, and no path is solved anew.

    The nodes between the atoms get the next `names`.
    """
    items = path.items if isinstance(path, tree.Sequence) else (path,)
    plain = [tree.Call(name) for name in members if not program.head(name).values]
    symbols = (part for part in tree.walk(path) if isinstance(part, tree.Step | tree.NodeTest))
    binds = any(each.bindings or (isinstance(each, tree.Step) and each.type_variable) for each in symbols)
    if binds or not any(item in plain for item in items):
        return []
    atoms: list[tree.Formula] = []
    here = ends[0]
    for is_member, run in groupby(items, plain.__contains__):
        for item in run if is_member else [tree.Sequence(tuple(run))]:
            if not isinstance(item, tree.Call):
                atoms.append(tree.Pattern(tree.End(here), item, tree.End(here := next(names))))
            elif len(program.head(item.name).nodes) == 1:
                atoms.append(tree.Atom(item, (here,)))
            else:
                atoms.append(tree.Atom(item, (here, here := next(names))))
    return [*atoms, tree.SameNode(here, ends[1])]
