"""Witnesses as one Cypher statement, and as a link that opens it in Neo4j Browser.

One short path is written as a pattern, which reads well. The server takes seconds to plan many or long
patterns, so otherwise the statement lists the paths as data and finds them by seeks.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from urllib.parse import quote as percent_encode
from urllib.parse import urlencode, urlsplit

from ..adapter.quoting import literal
from ..errors import LimitError
from .paths import ShownPath
from .proof import Item, ShownProof, paths_of

# The server refuses requests that are not much longer.
LONGEST_LINK = 20_000
# Aura's servers have no Browser of their own.
AURA_DOMAIN, HOSTED_BROWSER = ".neo4j.io", "https://browser.neo4j.io/"
LONGEST_PATTERN = 8
# The server tries each way through a part's relationships, and every node visited again multiplies them.
# Matching the list itself, as in `-[steps*]-`, is no way out: the planner may then search the whole graph.
MOST_REVISITS = 4

_STATEMENT = """\
UNWIND [
{witnesses}
] AS witness
CALL (witness) {{
  UNWIND range(0, size(witness.parts) - 1) AS number
  WITH number, witness.parts[number] AS part
  WITH number, part, reduce(found = [], step IN part.steps | found + {find_step}) AS steps
  WHERE size(steps) = size(part.steps)
  MATCH {find_ends}
  CALL (first, steps) {{
    MATCH path = (first)-[r WHERE r IN steps]-*() WHERE r = steps
    RETURN path
  }}
  WITH number, path, last WHERE nodes(path)[-1] = last
  WITH path ORDER BY number
  RETURN collect(path) AS paths
}}
WITH witness, paths WHERE size(paths) = size(witness.parts)
UNWIND paths AS path
RETURN {columns}"""


def as_cypher(items: Sequence[Item], for_browser: bool = False) -> str:
    """A statement that returns each witness as a `PATH`, or nothing of one that no longer exists.

    A Cypher path cannot repeat a relationship, so a walk that does comes as consecutive paths. So does one
    that keeps returning to its own nodes. A hop is stored nowhere, so it leaves a gap between two paths.

    Browser sets nodes round a circle in the order in which it meets them, and a path gives its two ends
    first. So `for_browser`, and for proofs, the nodes come before it. That keeps the arrows from crossing.
    """
    proofs = [item for item in items if isinstance(item, ShownProof)]
    columns = ["nodes(path) AS nodes", "path"] if for_browser or proofs else ["path"]
    named = [
        (f"{number}.{column}" if column else number, witness)
        for number, item in enumerate(items, 1)
        for column, witness in paths_of(item).items()
    ]
    if for_browser and proofs:
        named = list(_in_rings(named))
    found = [witness for _, witness in named]
    if not found:
        return "RETURN [] AS nodes, null AS path LIMIT 0"
    columns += ["witness.name AS witness"] * (len(named) > 1 and not proofs)
    if for_browser and len(proofs) == 1 and proofs[0].derived and found[0].from_database:
        columns.append(_derived(proofs[0]))
    if len(found) == 1 and _fits_a_pattern(found[0]):
        return f"{_pattern(found[0])}\nRETURN {', '.join(columns)}"
    finder = _ByElementId(found) if all(witness.from_database for witness in found) else _ByContent()
    entries = []
    for name, witness in named:
        parts = ",\n    ".join(_part(finder, witness, steps) for steps in _trails(witness))
        entries.append(f"  {{name: {literal(name)}, parts: [{parts}]}}")
    return _STATEMENT.format(
        witnesses=",\n".join(entries),
        find_step=finder.find_step,
        find_ends=finder.find_ends,
        columns=", ".join(columns),
    )


def _in_rings(named: Sequence[tuple[int | str, ShownPath]]) -> Iterator[tuple[int | str, ShownPath]]:
    """Turn a path round if it ends where the one before it did. Browser then meets their nodes as a ring."""
    reached = None
    for name, path in named:
        if path.stops[-1].node.element_id == reached:
            back = [replace(step, forward=not step.forward) for step in path.steps[::-1]]
            path = replace(path, stops=path.stops[::-1], steps=back)
        reached = path.stops[-1].node.element_id
        yield name, path


def as_link(
    items: Sequence[Item] | str,
    uri: str = "bolt://127.0.0.1:7687",
    user: str = "neo4j",
    database: str | None = None,
    http_url: str | None = None,
) -> str:
    """A link that puts the statement into Browser's editor. It holds no password.

    Without `http_url`, Browser is expected on the usual port of the host of `uri`, or for Aura at Neo4j's.
    """
    bolt = urlsplit(uri if "://" in uri else f"neo4j://{uri}")
    place = bolt.netloc.rpartition("@")[2]
    # Browser knows no +ssc: which certificates to trust is up to the web browser.
    dbms = f"{bolt.scheme.replace('+ssc', '+s')}://{f'{user}@' if user else ''}{place}"
    statement = _uncut(items) if isinstance(items, str) else as_cypher(items, for_browser=True)
    fields = {"dbms": dbms, "db": database, "cmd": "edit", "arg": statement}
    if http_url:
        page = f"{http_url.rstrip('/').removesuffix('/browser')}/browser/"
    elif (bolt.hostname or "").endswith(AURA_DOMAIN):
        # Browser's manual prefers `dbms`, but published links to Aura use its older name.
        page, fields = HOSTED_BROWSER, {"connectURL": dbms, **fields}
    else:
        host = place.rpartition(":")[0] if bolt.port else place
        page = f"https://{host}:7473/browser/" if "+s" in bolt.scheme else f"http://{host}:7474/browser/"
    query = urlencode({name: value for name, value in fields.items() if value}, quote_via=percent_encode)
    link = f"{page}?{query}"
    if len(link) > LONGEST_LINK:
        raise LimitError(
            f"The link would have {len(link):,} characters, and Browser takes {LONGEST_LINK:,}. "
            "Ask for fewer rows, or paste the output of --format cypher into Browser."
        )
    return link


def _uncut(statement: str) -> str:
    """`&` and `#` cut a link. The server replaces their escapes before it reads anything else."""
    return statement.replace("&", "\\u0026").replace("#", "\\u0023")


def _derived(proof: ShownProof) -> str:
    """A column with the relationships that a sync has made of the proof's row."""
    source, target = (literal(stop.node.element_id) for stop in proof.ends.values())
    return (
        f"\n  COLLECT {{ MATCH (s)-[d]->(t) WHERE elementId(s) = {source}\n    AND elementId(t) = {target}\n"
        f"    AND type(d) IN {literal(proof.derived)} AND d._cfpq IS NOT NULL RETURN d }} AS derived"
    )


def _fits_a_pattern(witness: ShownPath) -> bool:
    return (
        witness.from_database
        and 0 < witness.length <= LONGEST_PATTERN
        and len({step.id for step in witness.steps if not step.is_hop}) == witness.length
        and all(re.fullmatch("[A-Za-z][A-Za-z0-9_]*", step.type) for step in witness.steps)
    )


def _pattern(witness: ShownPath) -> str:
    steps = {f"r{number}": step for number, step in enumerate(witness.steps, 1)}
    arrows = [
        f"-[{r}:{step.type}]->" if step.forward else f"<-[{r}:{step.type}]-" for r, step in steps.items()
    ]
    ids = {"a": witness.stops[0].node.element_id, "b": witness.stops[-1].node.element_id}
    ids |= {r: step.id for r, step in steps.items()}
    tests = "\n  AND ".join(f"elementId({name}) = {literal(element_id)}" for name, element_id in ids.items())
    return f"MATCH path = (a){'()'.join(arrows)}(b)\nWHERE {tests}"


class _ByElementId:
    """Finds what was read from a database. Ids are reused, so a step's type must agree too."""

    def __init__(self, witnesses: list[ShownPath]) -> None:
        # Element ids are long and mostly alike. Saying their common start once keeps links short.
        self._nodes = _common_start([stop.node.element_id for w in witnesses for stop in w.stops])
        self._edges = _common_start([step.id for w in witnesses for step in w.steps if not step.is_hop])
        wanted = f"elementId(r) = {literal(self._edges)} + step[1] AND type(r) = step[0]"
        self.find_step = f"COLLECT {{\n    MATCH ()-[r]->() WHERE {wanted}\n    RETURN r\n  }}"
        ends = [f"elementId({end}) = {literal(self._nodes)} + part.{end}" for end in ("first", "last")]
        self.find_ends = "(first), (last) WHERE " + "\n    AND ".join(ends)

    def node(self, witness: ShownPath, index: int) -> str:
        return literal(witness.stops[index].node.element_id.removeprefix(self._nodes))

    def step(self, witness: ShownPath, index: int) -> str:
        step = witness.steps[index]
        return literal((step.type, step.id.removeprefix(self._edges)))


class _ByContent:
    """Finds what was read from files, in a database that they were loaded into."""

    find_step = """\
COLLECT {
    MATCH (:Node {id: step[0]})-[r]->(:Node {id: step[2]})
    WHERE type(r) = step[1] AND r._cfpq IS NULL AND all(pair IN step[3] WHERE r[pair[0]] = pair[1])
    RETURN r ORDER BY size(keys(r)), elementId(r)
  }[step[4]..step[4] + 1]"""
    find_ends = "(first:Node {id: part.first}), (last:Node {id: part.last})"

    def __init__(self) -> None:
        self._alike: dict[str, dict[str, int]] = {}

    def node(self, witness: ShownPath, index: int) -> str:
        return literal(witness.stops[index].node.properties.get("id"))

    def step(self, witness: ShownPath, index: int) -> str:
        step = witness.steps[index]
        start, end = (index, index + 1) if step.forward else (index + 1, index)
        # NaN equals nothing, so it cannot help to find a relationship.
        pairs = tuple(pair for pair in sorted(step.relationship.properties.items()) if pair[1] == pair[1])
        content = (
            f"{self.node(witness, start)}, {literal(step.type)}, {self.node(witness, end)}, {literal(pairs)}"
        )
        # Identical rows are parallel relationships. Each gets a number, to find one of its own.
        alike = self._alike.setdefault(content, {})
        return f"[{content}, {alike.setdefault(step.id, len(alike))}]"


def _common_start(ids: list[str]) -> str:
    """Up to the last colon, if all ids agree on that."""
    starts = {element_id[: element_id.rfind(":") + 1] for element_id in ids}
    return starts.pop() if len(starts) == 1 else ""


def _part(finder: _ByElementId | _ByContent, witness: ShownPath, steps: range) -> str:
    ends = f"first: {finder.node(witness, steps.start)}, last: {finder.node(witness, steps.stop)}"
    return f"{{{ends}, steps: [{', '.join(finder.step(witness, index) for index in steps)}]}}"


def _trails(witness: ShownPath) -> Iterator[range]:
    """The steps, cut at a hop, where a relationship would come again, and after too many revisited nodes."""
    nodes = [stop.node.element_id for stop in witness.stops]
    start, crossed, visited = 0, set[str](), {nodes[0]}
    for index, step in enumerate(witness.steps):
        revisits = index - start + 1 - len(visited)
        if step.is_hop:
            yield range(start, index)
            start, crossed, visited = index + 1, set(), set()
        elif step.id in crossed or revisits > MOST_REVISITS:
            yield range(start, index)
            start, crossed, visited = index, set(), {nodes[index]}
        crossed.add(step.id)
        visited.add(nodes[index + 1])
    yield range(start, witness.length)
