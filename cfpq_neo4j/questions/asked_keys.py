"""From the keys that a caller asks for to those that a reader goes by."""

from collections.abc import Iterable, Iterator, Mapping

from ..budget import Budget
from ..errors import InputError
from ..graph.reader import Key, LabelKeys, Reader, Vocabulary
from .vocabulary import suggestion

# Each is a property, a text such as "Person.xref", a label and a property, or `UNIQUE`.
AskedKeys = tuple[str | tuple[str, str], ...]
UNIQUE = ("", "")


def asked_keys(key: str | Iterable[str] | Mapping[str, str] | None, unique_keys: bool = False) -> AskedKeys:
    keys = [key] if isinstance(key, str) else key.items() if isinstance(key, Mapping) else key or ()
    return (*keys, *[UNIQUE] * bool(unique_keys))


def properties_in(asked: AskedKeys) -> Iterator[str]:
    """All that the keys may turn out to name."""
    for each in asked:
        yield from [each, *(name for _, name in _splits(each))] if isinstance(each, str) else each[1:]


def resolve_key(asked: AskedKeys, reader: Reader, budget: Budget) -> Key:
    """Of several plain properties, the last counts. Raises `InputError` for one that the graph lacks."""
    default, by_label = None, []
    for each in asked:
        if each == UNIQUE:
            by_label += reader.unique_keys(budget)
        elif isinstance(each, str) and each in reader.vocabulary(budget).properties:
            default = each
        else:
            by_label.append(_with_label(each, reader.vocabulary(budget)))
    return LabelKeys(tuple(by_label), default) if by_label else default


def _with_label(asked: str | tuple[str, str], vocabulary: Vocabulary) -> tuple[str, str]:
    options = _splits(asked) if isinstance(asked, str) else [asked]
    labelled = [(label, name) for label, name in options if label in vocabulary.labels]
    if found := [each for each in labelled if each[1] in vocabulary.properties]:
        return found[0]
    if not labelled and (
        label := next((label for label, name in options if name in vocabulary.properties), None)
    ):
        raise InputError(
            f"The graph has no label `{label}` to have a key.{suggestion(label, vocabulary.labels)}"
        )
    name = labelled[0][1] if labelled else asked if isinstance(asked, str) else asked[1]
    raise InputError(
        f"The graph has no property `{name}` to be the key.{suggestion(name, vocabulary.properties)}"
    )


def _splits(text: str) -> list[tuple[str, str]]:
    return [(text[:at], text[at + 1 :]) for at, character in enumerate(text) if character == "."]
