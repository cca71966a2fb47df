"""A syntax tree as text that parses back to it."""

from ..values import conditions as c
from ..values.conditions import quote_name, show_condition, show_marked, show_names
from . import tree

InHead = tree.Item | tree.Aggregate | tree.PathMeasure
Node = tree.Rule | tree.Query | tree.Derive | InHead | tree.Expression | tree.Formula | c.Condition | c.Term


def show(node: Node) -> str:
    """The text of a statement, item, expression, formula, condition or term."""
    match node:
        case tree.Rule(name, parameters, body):
            return f"{quote_name(name)}{f'<{_listed(parameters)}>' if parameters else ''} = {show(body)};"
        case tree.Query(name, columns, formula):
            items = {item.name: show(item) for item in node.items}
            head = ", ".join(items.get(column) or quote_name(column) for column in columns)
            return f"{quote_name(name)}({head}) :- {show(formula)};"
        case tree.Item(name, value):
            return show(value) if value == c.Variable(name) else f"{show(value)} AS {quote_name(name)}"
        case tree.Aggregate(function, argument, distinct):
            return (
                f"{function}({'DISTINCT ' if distinct else ''}{'*' if argument is None else show(argument)})"
            )
        case tree.PathMeasure():
            return c.show_measure(node.function, node.path, node.weight, node.of_nodes)
        case tree.Derive():
            stored = " WITH WITNESS" if node.witness else (" WITH LENGTH" if node.length else "")
            options = (
                (" WITHOUT LOOPS" if node.without_loops else "")
                + (" UNDIRECTED" if node.undirected else "")
                + stored
            )
            return f"DERIVE {node.subject} FROM {quote_name(node.name)}{options};"
    if isinstance(node, tree.Expression):
        return _expression(node)
    return _formula(node) if isinstance(node, tree.Formula) else show_condition(node)


def show_bracket(condition: c.Condition | None, bindings: tuple[c.Binding, ...]) -> str:
    items = [*map(show_condition, c.conjuncts(condition)), *map(show_condition, bindings)]
    return f"[{', '.join(items)}]" if items else ""


def show_test(labels: c.Names, condition: c.Condition | None, bindings: tuple[c.Binding, ...]) -> str:
    bracket = show_bracket(condition, bindings)
    return ("@" if labels == c.ANY and bracket else show_marked("@", labels)) + bracket


def show_bounds(least: int | c.Parameter, most: int | c.Parameter | None) -> str:
    low, high = (
        show(n) if isinstance(n, c.Parameter) else "" if n is None else str(n) for n in (least, most)
    )
    signs = {("0", ""): "*", ("1", ""): "+", ("0", "1"): "?", (low, low): f"{{{low}}}"}
    return signs.get((low, high), f"{{{low},{high}}}")


def _listed(names: tuple[str, ...]) -> str:
    return ", ".join(map(quote_name, names))


def _expression(node: tree.Expression) -> str:
    match node:
        case tree.Step(types, condition, bindings, variable):
            head = show_marked(":", types) if variable is None else f":?{quote_name(variable)}"
            return head + show_bracket(condition, bindings)
        case tree.NodeTest(labels, condition, bindings):
            return show_test(labels, condition, bindings)
        case tree.Call(name, arguments):
            return quote_name(name) + (f"<{', '.join(map(show, arguments))}>" if arguments else "")
        case tree.Reversed(inner) | tree.EitherWay(inner):
            return "^~"[isinstance(node, tree.EitherWay)] + _expression(inner)
        case tree.Repeat(inner, least, most):
            return _expression(inner) + show_bounds(least, most)
        case tree.Sequence(items):
            return " ".join(map(_expression, items))
        case tree.Choice(options):
            return " | ".join(map(_expression, options))
        case tree.Group(inner):
            return f"({_expression(inner)})"
        case tree.Tuple(components):
            return f"({', '.join(_expression(part) if part else '_' for part in components)})"
    return "()"


def _formula(node: tree.Formula) -> str:
    match node:
        case tree.Negation(operand):
            return f"NOT {_operand(operand)}"
        case tree.Conjunction(operands):
            return ", ".join(map(_formula, operands))
        case tree.Disjunction(operands):
            return " OR ".join(map(_operand, operands))
        case tree.Exists(variables, body) | tree.Forall(variables, body):
            return f"{type(node).__name__.upper()} {_listed(variables)} ({_formula(body)})"
        case tree.Atom(call, variables):
            return f"{show(call)}({_listed(variables)})"
        case tree.PathAtom(call, paths, aligned, negated):
            return f"{'NOT ' if negated else ''}{'ALIGNED ' if aligned else ''}{show(call)}({_listed(paths)})"
        case tree.PathComparison(relation, paths, negated):
            return f"{'NOT ' if negated else ''}{relation}({_listed(paths)})"
        case tree.Pattern(source, expression, target, relationship=str(variable)):
            types = "|".join(map(quote_name, node.step.types.names))
            start, end = {tree.Step: ("-", "->"), tree.Reversed: ("<-", "-")}.get(
                type(expression), ("-", "-")
            )
            return f"{_end(source)}{start}[{quote_name(variable)}{types and ':'}{types}]{end}{_end(target)}"
        case tree.Pattern(source, expression, target, path):
            named = f"{quote_name(path)} = " if path else ""
            return f"{named}{_end(source)}-/ {show(expression)} /->{_end(target)}"
        case tree.HasLabel(variable, labels):
            return f"{quote_name(variable)}:{show_names(labels)}"
        case tree.SameNode(left, right, negated):
            return f"{quote_name(left)} {'<>' if negated else '='} {quote_name(right)}"
        case tree.Holds(condition):
            return show_condition(condition)


def _operand(node: tree.Formula) -> str:
    return f"({_formula(node)})" if isinstance(node, tree.Conjunction | tree.Disjunction) else _formula(node)


def _end(end: tree.End) -> str:
    labels = "".join(f":{show_names(names)}" for names in end.labels)
    return f"({quote_name(end.variable) if end.variable else ''}{labels})"
