"""What the writer of an unknown name may have meant."""

from collections.abc import Iterable

from ..errors import nearest
from ..values import conditions as c
from ..values.conditions import quote_name
from . import tree
from .definitions import Definitions

_EMPTY_PATHS = ("epsilon", "eps", "empty", "\u03b5", "\u03f5", "\u03bb")


def suggest_variable(name: str, scope: Iterable[str], statement: tree.Rule | tree.Query) -> str:
    if name in _bound_in(statement):
        return (
            "A binding holds from after its bracket to the end of its sequence. "
            "Parentheses, repetition and | end it."
        )
    if other := nearest(name, scope):
        return f"Did you mean {quote_name(other)}?"
    quoted = quote_name(name)
    return (
        f"Write {c.show_condition(c.Literal(name))} for text, ${quoted} for the caller's parameter, and "
        f"THIS.{quoted} for a property. A rule sees its caller's variable only as an argument: "
        f"Rule<{quoted}>."
    )


def suggest_rule(
    call: tree.Call, scope: Iterable[str], statement: tree.Rule | tree.Query, names: Definitions
) -> str:
    if call.name.lower() in _EMPTY_PATHS:
        return "The empty path is written ()."
    if call.name == "_":
        return "_ stands only in a tuple, as in (:A, _). A step of any type is written :%."
    if either := _meant_as_names(statement.body, call):
        return f"For either of them, write {either}."
    as_type = f"For a relationship of that type, write :{quote_name(call.name)}."
    other = nearest(call.name, [*scope, *names.uses])
    if other == statement.name and other.lower() == call.name.lower():  # As in `Knows = KNOWS+;`
        return as_type
    return f"Did you mean {quote_name(other)}? {as_type}" if other else as_type


def _bound_in(statement: tree.Rule | tree.Query) -> set[str | None]:
    symbols = [node for node in tree.walk(statement.body) if isinstance(node, tree.Step | tree.NodeTest)]
    types = {node.type_variable for node in symbols if isinstance(node, tree.Step)}
    return types | {binding.variable for node in symbols for binding in node.bindings}


def _meant_as_names(body: tree.Expression | tree.Formula, call: tree.Call) -> str | None:
    """`:(A|B)`, if `call` is the `B` of `:A|B`."""
    for node in tree.walk(body):
        if not isinstance(node, tree.Choice):
            continue
        symbol, names = "", list[str]()
        for option in node.options:
            if names and isinstance(first := _edge(option, 0), tree.Call):
                names.append(first.name)
                if first is call:
                    return symbol + c.show_names(c.Names(tuple(names)))
                if first is option:
                    continue
            last = _edge(option, -1)
            symbol = "@" if isinstance(last, tree.NodeTest) else ":"
            match last:
                case tree.Step(c.Names(earlier, False)) | tree.NodeTest(c.Names(earlier, False)):
                    names = list(earlier)
                case _:
                    names = []
    return None


def _edge(node: tree.Expression, side: int) -> tree.Expression:
    """The first (0) or last (-1) thing in the text of an expression."""
    while True:
        if isinstance(node, tree.Sequence):
            node = node.items[side]
        elif isinstance(node, tree.Repeat if side == 0 else tree.Reversed | tree.EitherWay):
            node = node.inner
        else:
            return node
