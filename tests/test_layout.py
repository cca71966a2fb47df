"""What import-linter cannot see: circles between files, also through imports that serve only types."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import cfpq_neo4j

ROOT = Path(cfpq_neo4j.__file__).parents[1]
FILES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for file in (ROOT / "cfpq_neo4j").rglob("*.py")
}


def imported(file):
    package = ".".join(file.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{n.name}" if f"{module}.{n.name}" in FILES else module for n in node.names)


def test_no_file_imports_itself_through_others():
    uses = {name: set(imported(file)) & FILES.keys() for name, file in FILES.items()}
    order = list(TopologicalSorter(uses).static_order())
    assert (
        order.index("cfpq_neo4j.errors")
        < order.index("cfpq_neo4j.budget")
        < order.index("cfpq_neo4j.cli.app")
    )
