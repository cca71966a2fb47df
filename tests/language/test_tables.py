"""The parser's tables are cached, and the cache is never needed."""

import sys

import pytest

from cfpq_neo4j.language import parse, program, syntax
from tests.support.mistakes import mistakes


@pytest.fixture
def restart(tmp_path, monkeypatch):
    """Parses as a new process would, whose cache folder is `tmp_path`."""
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *_, **__: tmp_path / "cache")

    def parse_afresh():
        syntax._parser.cache_clear()
        program._recently_read.cache_clear()
        assert parse("S = :CONTAINS[v CONTAINS 'x']").statements[0].body.condition.operator == "CONTAINS"
        assert mistakes("DERIVE :T FROM S WITH X")[0][0].hint == "Expected LENGTH or WITNESS."

    yield parse_afresh
    syntax._parser.cache_clear()


def test_tables_are_saved_reused_and_mended(restart, tmp_path):
    restart()
    (file,) = (tmp_path / "cache" / "parser").iterdir()
    saved, written = file.read_bytes(), file.stat().st_mtime_ns
    restart()
    assert file.stat().st_mtime_ns == written
    file.write_bytes(saved[: len(saved) // 2])
    restart()
    assert len(file.read_bytes()) > len(saved) // 2


def test_without_a_place_for_them(restart, tmp_path):
    (tmp_path / "cache").write_text("not a folder")
    restart()


@pytest.mark.skipif(sys.platform == "win32", reason="needs the modes of POSIX files")
def test_a_folder_that_others_can_write_to_is_not_used(restart, tmp_path):
    folder = tmp_path / "cache" / "parser"
    folder.mkdir(parents=True)
    folder.chmod(0o777)
    restart()
    assert not list(folder.iterdir())
