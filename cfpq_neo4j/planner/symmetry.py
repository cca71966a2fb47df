"""Whether a rule is its own reverse."""

from collections.abc import Mapping

from ..grammar import expand
from ..language import tree
from ..plan.network import Ref, chains
from ..values import Value
from .tidy import forget_origins, merge_twins
from .translate import Translator


def is_symmetric(program: tree.Program, name: str, params: Mapping[str, Value]) -> bool:
    """True only if every matching path also matches backwards. It judges by form, and so misses some.

    >>> from cfpq_neo4j.language import parse
    >>> [is_symmetric(parse(f"S = {body}"), "S", {}) for body in (":a S? ^:a", "~:a+", ":a S? :a")]
    [True, True, False]
    """
    there_and_back = tree.Sequence((tree.Call(name), tree.Reversed(tree.Call(name))))
    network = merge_twins(forget_origins(Translator(expand(program, there_and_back, params)).network()))
    match chains(network.symbols[network.start].body):
        case [(Ref() as there, Ref() as back)]:
            return there == back
    return False
