"""The one place that knows the earlier stored formats. The next sync writes an entry in the newest."""

from collections.abc import Mapping
from dataclasses import replace

from ..adapter.catalogue import FORMAT, LENGTH, WRITING, Entry, Properties
from ..language.program import read_program
from ..values.conditions import quote_name
from .planning import NONE


def entry_in(catalogue: Mapping[str, Entry], name: str) -> Entry:
    """The program's entry as the newest format would have it, or an empty one."""
    entry = catalogue.get(name, Entry(name))
    if entry.format == FORMAT:
        return entry
    # Formats 1 and 2 have the parameters as text, and of the inputs only the types that were absent.
    inputs = {f":{quote_name(type_)}": NONE for type_ in entry.absent}
    properties = _lengths(entry) if entry.format == 1 else entry.properties
    return replace(entry, params=None, inputs=inputs, properties=properties)


def _lengths(entry: Entry) -> Properties:
    """Format 1 lists no properties. Its only one was `length`, and its text says on which types."""
    if entry.state == WRITING:
        # The text before the interrupted sync is lost, and may have derived lengths on any type.
        return dict.fromkeys(entry.types, (LENGTH,))
    derives = read_program(entry.text or "", None, None)[0].derives
    return {derive.type: (LENGTH,) for derive in derives if derive.length}
