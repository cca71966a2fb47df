"""Beside plain rounds over all states."""

from hypothesis import given
from hypothesis import strategies as st

from cfpq_neo4j.grammar.minimising import leaders


@given(st.randoms(use_true_random=False), st.integers(1, 12))
def test_states_merge_exactly_where_no_word_of_moves_tells_them_apart(random, size):
    exits = {
        s: [(random.choice("ab"), random.randrange(size)) for _ in range(random.randrange(3))]
        for s in range(size)
    }

    def shape(state, kinds):
        return frozenset((letter, kinds[to]) for letter, to in exits[state])

    expected = dict.fromkeys(exits, 0)
    for _ in exits:
        firsts = {}
        expected = {state: firsts.setdefault(shape(state, expected), state) for state in exits}
    assert leaders({state: [to for _, to in own] for state, own in exits.items()}, shape) == expected


def test_a_chain_is_told_apart_in_linear_work():
    chain, looks = {n: [n + 1] * (n < 999) for n in range(1000)}, []
    found = leaders(chain, lambda n, kinds: looks.append(n) or tuple(kinds[to] for to in chain[n]))
    assert (len(set(found.values())), len(looks) <= 2000) == (1000, True)
