"""The spool and the diff, against plain Python."""

from collections import Counter, defaultdict
from itertools import pairwise
from math import inf, nan
from random import Random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cfpq_neo4j.errors import LimitError
from cfpq_neo4j.graph.column import Column
from cfpq_neo4j.sync import diff, spool
from cfpq_neo4j.values import Date

NODES = 4
ends = st.tuples(st.integers(0, NODES - 1), st.integers(0, NODES - 1))
lengths = st.integers(0, 2)


@given(st.integers(0, 2**32), st.sampled_from([16, 20_000, 10**7]), st.sampled_from([1, 2000, 10**6]))
def test_a_spool_gives_back_every_record_in_order(seed, allowance, size):
    random = np.random.default_rng(seed)
    records, expected = spool.Spool(diff.wanted_type(), allowance), []
    for _ in range(random.integers(6)):
        keys = random.integers(random.choice([3, 5000, 2**62]), size=random.choice([0, 1, 512, 3000]))
        records.add(key=keys, length=np.arange(len(keys)))
        expected += zip(keys.tolist(), range(len(keys)), strict=True)
    chunks = list(records.chunks(size))
    found = [record for chunk in chunks for record in chunk.tolist()]
    assert len(records) == len(expected)
    assert Counter(found) == Counter(expected)
    assert [key for key, _ in found] == sorted(key for key, _ in expected)
    assert all(a["key"][-1] >> 1 < b["key"][0] >> 1 for a, b in pairwise(chunks))


def test_ranges_stay_small_where_keys_crowd_together():
    records = spool.Spool(diff.wanted_type(), 100_000)
    for keys in np.array_split(np.random.default_rng(0).permutation(np.r_[:100_000, 2**60]), 10):
        records.add(key=keys)
    assert max(map(len, records.chunks(10_000))) < 20_000


def test_a_spool_leaves_no_file_and_says_when_it_cannot_make_one(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    records = spool.Spool(diff.wanted_type(), 16)
    records.add(key=np.arange(100))
    assert list(tmp_path.iterdir()) == []
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
    with pytest.raises(LimitError, match="TMPDIR"):
        spool.Spool(diff.wanted_type(), 16).add(key=np.arange(100))


def _records(dtype, keys, rows):
    sources, targets = np.array([row[0] for row in rows], int).reshape(-1, 2).T
    records = np.zeros(len(rows), dtype)
    records["key"], records["length"] = keys.of(sources, targets), [row[1] for row in rows]
    if "id" in dtype.names:
        records["id"] = range(len(rows))
    return np.sort(records, order="key")


@given(st.dictionaries(ends, lengths), st.lists(st.tuples(ends, lengths), max_size=25), st.booleans())
def test_the_diff_is_right_and_as_small_as_can_be(wanted, stored, undirected):
    keys, shape = diff.Keys(NODES, undirected), frozenset if undirected else tuple
    difference = diff.compare(
        _records(diff.wanted_type(), keys, list(wanted.items())),
        _records(diff.stored_type(), keys, stored),
        lambda has, wants: has["length"] == wants["length"],
    )
    after = dict(enumerate(stored))
    for id_ in difference.delete["id"]:
        del after[id_]
    for id_, record in zip(difference.updated, difference.update, strict=True):
        after[id_] = (after[id_][0], record["length"])
    sources, targets = keys.ends(difference.create["key"])
    created = zip(zip(sources, targets, strict=True), difference.create["length"], strict=True)
    result = [*after.values(), *created]

    options = defaultdict(list)
    for pair, length in wanted.items():
        options[shape(pair)].append((pair, length))
    best = {pair: [o for o in own if o[1] == min(n for _, n in own)] for pair, own in options.items()}
    assert Counter(shape(pair) for pair, _ in result) == Counter(best.keys())
    assert all(row in best[shape(row[0])] for row in result)
    assert difference.kept == sum(any(row in stored for row in rows) for rows in best.values())
    assert len(difference.create) == sum(dict(stored).keys().isdisjoint(dict(rows)) for rows in best.values())


# The values in one line are the same but for rounding.
ALIKE = [
    [None],
    [2**60],
    [2**60 + 1],
    [0.3, 0.1 + 0.2],
    [0.3001],
    [nan],
    [inf],
    [0.0, -0.0],
    [True],
    ["1"],
    [Date(1)],
    # Lists must be exactly equal, once their integers are stored as floats.
    [(0.3, 1.0), (0.3, 1)],
    [(0.1 + 0.2, 1.0)],
]
LINES = {repr(value): line for line, values in enumerate(ALIKE) for value in values}


def _with_values(dtype, keys, rows, shelf=None):
    """A row is a pair, a length and two values."""
    records = spool.Spool(dtype, 10**6)
    if rows:
        ends, lengths, *values = zip(*rows, strict=True)
        ids = {"id": range(len(rows))} if "id" in dtype.names else {}
        own = spool.to_cells(list(map(Column.of, values)), shelf)
        records.add(key=keys.of(*np.array(ends).T), length=lengths, cells=own, **ids)
    return records.between(0, spool.LAST_KEY)


def _synced(wanted, stored, undirected):
    """What is stored after the difference is written, and that difference."""

    def is_right(has, wants):
        same = [spool.are_equal(has["cells"][:, i], wants["cells"][:, i], 1e-9) for i in (0, 1)]
        return same[0] & same[1] & (has["length"] == wants["length"])

    def rows(records):
        ends = zip(*(end.tolist() for end in keys.ends(records["key"])), strict=True)
        values = (spool.from_cells(own, shelf).tolist() for own in records["cells"].T)
        return list(zip(ends, records["length"].tolist(), *values, strict=True))

    keys, shelf = diff.Keys(NODES, undirected), spool.Shelf()
    difference = diff.compare(
        _with_values(diff.wanted_type(2), keys, wanted, shelf),
        _with_values(diff.stored_type(2), keys, stored),
        is_right,
        [1e-9, 1e-9],
    )
    after = {id_: row for id_, row in enumerate(stored) if id_ not in difference.delete["id"]}
    for id_, row in zip(difference.updated.tolist(), rows(difference.update), strict=True):
        assert after[id_][0] == row[0]
        after[id_] = row
    return [*after.values(), *rows(difference.create)], difference


@given(st.integers(0, 2**32), st.booleans())
def test_with_values_each_row_gets_one_relationship(seed, undirected):
    def some_rows():
        pairs = random.choices([(0, 1), (1, 0), (2, 2), (3, 1)], k=random.randrange(12))
        return [
            (pair, random.randrange(2), *(random.choice(random.choice(lines)) for _ in "vw"))
            for pair in pairs
        ]

    def exact(row):
        return row[0], LINES[repr(row[2])], LINES[repr(row[3])]

    def merged(row):
        return (tuple(sorted(row[0])) if undirected else row[0], *exact(row)[1:])

    random = Random(seed)
    lines = random.sample(ALIKE, 3)
    wanted, stored = some_rows(), some_rows()
    result, difference = _synced(wanted, stored, undirected)

    expected = Counter()
    for row, count in Counter(map(exact, wanted)).items():
        key = (tuple(sorted(row[0])) if undirected else row[0], *row[1:])
        expected[key] = max(expected[key], count)
    assert Counter(map(merged, result)) == expected
    assert {(exact(row), row[1]) for row in result} <= {(exact(row), row[1]) for row in wanted}
    if not undirected:
        surplus = Counter(row[0] for row in stored) - Counter(row[0] for row in wanted)
        assert len(difference.delete) == surplus.total()
    random.shuffle(wanted)
    again = _synced(wanted, result, undirected)[1]
    assert (again.kept, len(again.create), len(again.delete)) == (len(result), 0, 0)
