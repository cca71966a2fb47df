"""What keeps the kernels safe to change, and safe from a change in Numba."""

import ast
import logging
from pathlib import Path

import numpy as np
import pytest

from cfpq_neo4j import engine
from cfpq_neo4j.engine.kernels import compiler, indexes, runner
from cfpq_neo4j.engine.kernels.primitives import kernel
from cfpq_neo4j.errors import LimitError
from tests.support.tuning import tune

ARRAYS = {
    "PRODUCTION": {"productions", "production_array"},
    "SYMBOL": {"symbols", "symbol_array"},
    "TABLE": {"tables"},
    "REACH": {"reaches", "_reaches", "reach", "_reach"},
    "MESSAGE": {"pending", "requests", "replies", "messages", "gathered", "subscription"},
    "STATE": {"state"},
    "SPLIT": {"splits", "kept"},
    "FOREST": {"splits"},
    "AGENDA": {"agenda"},
    "STACK": {"stack"},
    "WORK": {"work"},
    "PART": {"parts"},
    "MARK": {"marks"},
    "MOVE": {"moves", "_moves"},
    "PLACE": {"places", "_places"},
    "FLOW": {"flows"},
    "SUM": {"sums", "results"},
    "PROGRESS": {"progress"},
    "OPENING": {"openings", "opening", "batched"},
    "CLASS": {"classes", "row_classes", "column_classes"},
    "TALLY": {"tally"},
}


def misread(source):
    """Where an array is indexed by the column of another."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Subscript):
            array = node.value.func if isinstance(node.value, ast.Call) else node.value
            name = getattr(array, "attr", getattr(array, "id", None))
            for index in node.slice.elts if isinstance(node.slice, ast.Tuple | ast.List) else [node.slice]:
                owner = getattr(getattr(index, "value", None), "id", None)
                if isinstance(index, ast.Attribute) and owner in ARRAYS and name not in ARRAYS[owner]:
                    yield ast.unparse(node)


def test_a_column_is_read_only_from_its_own_array():
    assert list(misread("m.reaches[m.pending[at, MESSAGE.REACH], MESSAGE.KEY]")) != []
    files = Path(engine.__file__).parent.rglob("*.py")
    assert [line for file in files for line in misread(file.read_text(encoding="utf-8"))] == []


def test_a_failed_compilation_says_what_to_do(monkeypatch):
    @kernel
    def beyond_numba(values: np.ndarray) -> int:
        return len(Path(str(values)).parts)

    tune(monkeypatch, kernels="compiled")
    with pytest.raises(
        LimitError, match=r"(?s)Numba \S+ could not compile.*pip install.*CFPQ_KERNELS=python"
    ):
        runner.run(beyond_numba, np.zeros(1))


def test_kernels_compile_without_the_private_option(monkeypatch, caplog):
    monkeypatch.setattr(compiler, "_has_private_option", lambda: False)
    for cached in "_options", "_compiled", "_inlined":
        monkeypatch.setattr(compiler, cached, getattr(compiler, cached).__wrapped__)
    monkeypatch.setattr(compiler, "_digest", lambda: "counted")
    groups, starts, grouped = np.array([1, 0, 1], np.int32), np.empty(3, np.int32), np.empty(3, np.int32)
    with caplog.at_level(logging.WARNING, "cfpq_neo4j"):
        compiler.run_compiled(indexes.group, (groups, np.arange(3, dtype=np.int32), starts, grouped))
    assert (starts.tolist(), grouped.tolist()) == ([0, 1, 3], [1, 0, 2])
    assert "always counts references" in caplog.text
