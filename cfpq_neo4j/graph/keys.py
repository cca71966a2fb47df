"""From the keys that a caller asks for to those that a reader goes by."""

from collections.abc import Callable, Iterable, Iterator, Mapping

from ..errors import InputError, suggestion
from .reader import AskedKeys, Key, LabelKeys, Vocabulary

UNIQUE = ("", "")


def asked_keys(key: str | Iterable[str] | Mapping[str, str] | None, unique_keys: bool = False) -> AskedKeys:
    keys = [key] if isinstance(key, str) else key.items() if isinstance(key, Mapping) else key or ()
    return (*keys, *[UNIQUE] * bool(unique_keys))


def properties_in(asked: AskedKeys) -> Iterator[str]:
    """All that the keys may turn out to name."""
    for each in asked:
        yield from [each, *(name for _, name in _splits(each))] if isinstance(each, str) else each[1:]


def resolve_key(
    asked: AskedKeys, names: Callable[[], Vocabulary], unique_keys: Callable[[], list[tuple[str, str]]]
) -> Key:
    """Of several plain properties, the last counts. Raises `InputError` for one that the graph lacks."""
    default, by_label = None, []
    for each in asked:
        if each == UNIQUE:
            by_label += unique_keys()
        elif isinstance(each, str) and each in names().properties:
            default = each
        else:
            by_label.append(_with_label(each, names()))
    return LabelKeys(tuple(by_label), default) if by_label else default


def _with_label(asked: str | tuple[str, str], vocabulary: Vocabulary) -> tuple[str, str]:
    options = _splits(asked) if isinstance(asked, str) else [asked]
    labelled = [(label, name) for label, name in options if label in vocabulary.labels]
    if found := [each for each in labelled if each[1] in vocabulary.properties]:
        return found[0]
    label = next((label for label, name in options if name in vocabulary.properties), None)
    if label and not labelled:
        hint = suggestion(label, vocabulary.labels)
        raise InputError(f"The graph has no label `{label}` to have a key.{hint}")
    name = labelled[0][1] if labelled else asked if isinstance(asked, str) else asked[1]
    hint = suggestion(name, vocabulary.properties)
    raise InputError(f"The graph has no property `{name}` to be the key.{hint}")


def _splits(text: str) -> list[tuple[str, str]]:
    return [(text[:at], text[at + 1 :]) for at, character in enumerate(text) if character == "."]
