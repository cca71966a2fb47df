"""A style and favourites for Neo4j Browser."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from pathlib import Path

from ..adapter.quoting import literal, quote
from ..budget import Budget
from ..errors import warn
from ..graph.reader import AskedKeys, Fetch, Reader, as_label_keys
from ..language.tree import Derive, Program
from ..plan.needs import Selector
from .paths import reads_by_type, reads_of

Style = dict[str, dict[str, str]]

DERIVED_COLOURS = ("#E4572E", "#7A3E9D", "#2B9348", "#C2185B", "#B08900")
LABEL_COLOURS = ("#A9CCF0", "#BFE8C8", "#FFD9A8", "#E2CDF2", "#F7C6CE", "#F3EBA8")
# Browser cuts a caption off at about eighteen characters, so a longer type comes after the values.
LONGEST_LEADING_TYPE = 8

# A style replaces Browser's own whole, so these two rules must name every property.
_NODE = {
    "diameter": "65px",
    "border-color": "#55606E",
    "border-width": "2px",
    "text-color-internal": "#1C2530",
    "font-size": "12px",
}
_RELATIONSHIP = {
    "color": "#7C8796",
    "shaft-width": "2px",
    # With these two, a short type and a date just fit on an arrow.
    "font-size": "8px",
    "padding": "2px",
    "text-color-external": "#1C2530",
    "text-color-internal": "#FFFFFF",
    "caption": "<type>",
}

# In the favourites: the line from which a stored witness is followed, and a node's key.
_FOLLOW = "// Follow the stored steps."
_DEFAULT_KEY = re.compile(r"coalesce\((\w+)\.id, \w+\.name, ")


def keys_by_label(reader: Reader, chosen: AskedKeys, budget: Budget) -> dict[str, str]:
    labels = sorted(reader.vocabulary(budget).labels)
    asked = as_label_keys(reader.fetch(Fetch(keys=chosen), budget).key)
    own = dict(reversed(asked.by_label))
    if asked.default is not None:
        return dict.fromkeys(labels, asked.default) | own
    keys = {}
    for label in labels:
        (nodes,) = reader.fetch(Fetch(others=(Selector(labels=(label,)),)), budget).matches
        for node in reader.nodes(nodes[:1]):
            if names := [name for name in ("id", "name") if name in node.properties]:
                keys[label] = names[0]
    return keys | own


def style(
    programs: Sequence[Program], keys: Mapping[str, str], default_key: str = "id", only: str = ""
) -> Style:
    """Captions nodes by their keys, and nodes and types by the properties that a program reads or derives.

    Each derived type or label is thick and has its own colour. With `only`, the rules for nodes hold for
    those that also have that label. Browser picks a caption by itself for any label that the style leaves
    out.
    """
    derives = [(each, program.head(each.name).values) for program in programs for each in program.derives]
    of_nodes = [
        name for each in programs for own in each.definitions for name in reads_of(each, own.name).of_nodes
    ]
    of_nodes += (name for derive, values in derives if not derive.type for name in values)

    def node(key: str, colour: str) -> dict[str, str]:
        names = _fit([key]) and [
            key,
            *_fit(name for name in dict.fromkeys(of_nodes) if name not in (key, "id", "name")),
        ]
        return {**_NODE, "color": colour, **({"caption": _values(names, " ")} if names else {})}

    prefix = f"node.{only}." if only else "node."
    rules = {"node": node(default_key, LABEL_COLOURS[0]), "relationship": _RELATIONSHIP}
    # A later rule wins, so the label that all loaded nodes have goes first.
    keys = {"Node": default_key, **keys}
    for label, colour in zip(_fit(keys), cycle(LABEL_COLOURS)):
        rules[prefix + label] = node(keys[label], colour)
    reads = {type: names for program in programs for type, names in reads_by_type(program).items()}
    for type in _fit(reads):
        rules[f"relationship.{type}"] = {"caption": _caption(type, _fit(reads[type]))}
    for (derive, values), colour in zip(derives, cycle(DERIVED_COLOURS)):
        if derive.type and _fit([derive.type]):
            caption = {"caption": _caption(derive.type, _fit(values))} if values else {}
            rules[f"relationship.{derive.type}"] = {"color": colour, "shaft-width": "4px", **caption}
        elif derive.label and _fit([derive.label]):
            # Only the border, so that the node keeps the colour and the caption of its own label.
            rules[prefix + derive.label] = {"border-color": colour, "border-width": "6px"}
    return rules


def for_new_browser(rules: Style) -> Style:
    """The new Browser skips the two general rules, and takes only one `{property}` as a caption."""
    adapted = {}
    for selector, own in rules.items():
        if "." in selector:
            adapted[selector] = {**(_RELATIONSHIP if selector.startswith("relationship") else {}), **own}
            if first := re.search(r"\{.*?\}", own.get("caption", "")):
                adapted[selector]["caption"] = first[0]
    return adapted


def _caption(type: str, properties: Iterable[str]) -> str:
    """Browser knows `<type>` only as a whole caption, so the type is spelled out."""
    values = _values(properties, ", ")
    return (f"{type} {values}" if len(type) <= LONGEST_LEADING_TYPE else f"{values} {type}").strip()


def _values(properties: Iterable[str], joint: str) -> str:
    return joint.join("{" + name + "}" for name in properties)


def as_grass(rules: Style) -> str:
    """The style as a file to drop on Browser."""
    blocks = []
    for selector, properties in rules.items():
        lines = [f"  {k}: '{v}';" if k == "caption" else f"  {k}: {v};" for k, v in properties.items()]
        blocks.append("\n".join([f"{selector} {{", *lines, "}\n"]))
    return "".join(blocks)


def favourites(program: Program, keys: Sequence[str] = ()) -> dict[str, str]:
    """Statements by file name: those of `cypher/`, and for each derived type some that run as they are."""
    files = {path.name: path.read_text(encoding="utf-8") for path in sorted(_shipped().glob("*.cypher"))}
    follow = files["witness.cypher"][files["witness.cypher"].index(_FOLLOW) :]
    for number, derive in enumerate(program.derives, 1):
        # The number keeps apart types that differ only in what a file's name cannot hold.
        stem = f"{number}-" + re.sub("[^a-z0-9]+", "-", _title(derive).lower())[:60]
        files[f"{stem}.cypher"] = _sample(derive) if derive.type else _nodes(derive, program)
        if derive.witness:
            files[f"{stem}-witness.cypher"] = _first_witness(derive) + follow

    def by_keys(match: re.Match[str]) -> str:
        return f"coalesce({''.join(f'{match[1]}[{literal(key)}], ' for key in keys)}"

    return {name: _DEFAULT_KEY.sub(by_keys, text) for name, text in files.items()} if keys else files


def _shipped() -> Path:
    """`cypher/` lies inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "cypher" if (package / "cypher").is_dir() else package.parent / "cypher"


def _title(derive: Derive) -> str:
    # Cypher reads escapes even in comments, where one could begin a new line.
    return re.sub(r"[^\w -]", "_", derive.type or derive.label or derive.name)


def _sample(derive: Derive) -> str:
    return (
        f"// {_title(derive)}: some derived relationships\n"
        f"MATCH path = ()-[derived:{quote(derive.type)}]->() WHERE derived._cfpq IS NOT NULL\n"
        "RETURN path LIMIT 25\n"
    )


def _nodes(derive: Derive, program: Program) -> str:
    tests = (f"n.{quote(name)} IS NOT NULL" for name in program.head(derive.name).values)
    test = f"n:{quote(derive.label)}" if derive.label else f"({' OR '.join(tests)}) AND NOT n:_Cfpq"
    return f"// {_title(derive)}: some nodes with derived data\nMATCH (n) WHERE {test}\nRETURN n LIMIT 25\n"


def _first_witness(derive: Derive) -> str:
    return (
        f"// {_title(derive)}: a witness\n"
        "// Add conditions on source and target to choose another.\n"
        f"MATCH (source)-[derived:{quote(derive.type)}]->(target)\n"
        "WITH source, derived, target, size(coalesce(derived._cfpq_ids, derived._cfpq_proof_ids)) AS steps\n"
        "WHERE steps IS NOT NULL\n"
        "WITH source, derived, target, steps LIMIT 1000\n"
        "WITH source, derived, target ORDER BY steps > 50, steps DESC LIMIT 1\n\n"
    )


def _fit(names: Iterable[str]) -> list[str]:
    """The names that a style can hold. Its syntax has no way to quote the others."""
    fitting = []
    for name in names:
        if re.fullmatch(r"[\w-]+", name):
            fitting.append(name)
        else:
            warn(f"A Browser style cannot hold the name {name!r}, so it is left out.")
    return fitting
