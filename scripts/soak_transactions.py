"""Callers that sync in their own transactions, with rollbacks and kills.

    python scripts/soak_transactions.py [--rounds 40] [--seed 0]

Each caller adds and removes relationships, and holds the stored pairs against a plain search just before each
commit. In each round one caller is killed. Every other round, a watch and plain syncs run beside them.
"""

import argparse
import logging
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import ExitStack, suppress
from random import Random

import neo4j
from database_lib import temporary_server
from soak import PROCESSES, started

import cfpq_neo4j as cfpq

PROGRAM = "Reaches = :LINK+; DERIVE :REACHES FROM Reaches WITH LENGTH;"
NAME = "transactions"
NODES, CALLERS = 24, 3
# The commits that each caller must make in a round, and the time in which none may be left waiting.
COMMITS, PATIENCE = 4, 120

FILL = """UNWIND range(0, $count - 1) AS i CREATE (:Item {id: i})
    WITH count(*) AS done CREATE (:Item {id: -1})-[:LINK]->(:Item {id: -2})"""
DELETE = "MATCH (:Item {id: $a})-[r:LINK]->() WITH r LIMIT 1 DELETE r RETURN r"
CREATE = "MATCH (a:Item {id: $a}), (b:Item {id: $b}) CREATE (a)-[r:LINK]->(b) RETURN r"
BOTH = """RETURN COLLECT { MATCH (a)-[:LINK]->(b) RETURN [a.id, b.id] },
    COLLECT { MATCH (a)-[r:REACHES]->(b) RETURN [a.id, b.id, r.length] }"""


class RolledBack(Exception):
    pass


def is_exact(links: list[list[int]], stored: list[list[int]]) -> bool:
    after, wanted = defaultdict(list), []
    for source, target in links:
        after[source].append(target)
    for source in list(after):
        lengths = dict.fromkeys(after[source], 1)
        for node in (queue := list(lengths)):
            new = [each for each in dict.fromkeys(after[node]) if each not in lengths]
            lengths |= dict.fromkeys(new, lengths[node] + 1)
            queue += new
        wanted += [[source, target, length] for target, length in lengths.items()]
    return sorted(stored) == sorted(wanted)


def call(uri: str, auth: tuple[str, str], seed: float, commits: object, rollbacks: object) -> None:
    random, driver = Random(seed), neo4j.GraphDatabase.driver(uri, auth=auth)
    database = cfpq.connect(driver)
    # The driver logs each transaction that it retries.
    logging.getLogger("neo4j.session").setLevel(logging.ERROR)

    def change(transaction: neo4j.ManagedTransaction) -> None:
        ends = {"a": random.randrange(NODES), "b": random.randrange(NODES)}
        changed = transaction.run(DELETE, ends).value() + transaction.run(CREATE, ends).value()
        database.sync(PROGRAM, NAME, changed=changed, transaction=transaction)
        assert is_exact(*transaction.run(BOTH).single()), "the stored pairs are not exact at a commit"
        if random.random() < 0.3:
            rollbacks.value += 1
            raise RolledBack

    with driver.session(
        initial_retry_delay=0.02, retry_delay_multiplier=1.2, max_transaction_retry_time=PATIENCE
    ) as session:
        while True:
            with suppress(RolledBack):
                session.execute_write(change)
                commits.value += 1
            time.sleep(random.uniform(0, 0.1))


def watch(uri: str, auth: tuple[str, str]) -> None:
    list(cfpq.connect(uri, auth=auth).watch(PROGRAM, NAME, interval=0.05))


def sync_again(uri: str, auth: tuple[str, str], syncs: object) -> None:
    database = cfpq.connect(uri, auth=auth)
    while True:
        try:
            assert not database.sync(PROGRAM, NAME).changes, "a plain sync found something to change"
            syncs.value += 1
        except cfpq.DatabaseError as error:
            assert "Another sync holds" in str(error)
        time.sleep(0.5)


def wait_for(holds: Callable[[], bool], processes: list) -> None:
    deadline = time.monotonic() + PATIENCE
    while not holds():
        assert time.monotonic() < deadline, "someone waits for ever"
        assert all(process.is_alive() for process in processes), "a process failed"
        time.sleep(0.05)


def one_round(login: tuple, random: Random, with_others: bool) -> Counter:
    # These have no lock, since a kill could leave one held.
    *commits, rollbacks, syncs = (PROCESSES.RawValue("i") for _ in range(CALLERS + 2))
    with ExitStack() as stack:
        running = [
            stack.enter_context(started(call, *login, random.random(), own, rollbacks)) for own in commits
        ]
        if with_others:
            running += map(stack.enter_context, [started(watch, *login), started(sync_again, *login, syncs)])
        wait_for(lambda: all(own.value for own in commits), running)
        time.sleep(random.random())
        running.pop(0).kill()
        goals = [(own, own.value + COMMITS) for own in commits[1:]] + [(syncs, syncs.value + with_others)]
        wait_for(lambda: all(own.value >= goal for own, goal in goals), running)
    return Counter(
        commits=sum(own.value for own in commits), rollbacks=rollbacks.value, syncs=syncs.value, kills=1
    )


def soak(driver: neo4j.Driver, uri: str, auth: tuple[str, str], rounds: int, seed: int) -> Counter:
    """Raises `AssertionError` at the first fault. The database must be empty."""
    random, tally = Random(seed), Counter()
    driver.execute_query(FILL, count=NODES)
    cfpq.connect(driver).sync(PROGRAM, NAME)
    for number in range(rounds):
        tally += one_round((uri, auth), random, with_others=number % 2 == 1)
        # The lock waits for a commit that a killed caller may have sent.
        found = driver.execute_query(f"MATCH (c:_Cfpq) SET c.seq = c.seq WITH c {BOTH}").records[0]
        assert is_exact(*found), "the stored pairs are not exact after the kills"
    return tally


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rounds", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with temporary_server(heap="1g") as (server, driver):
        tally = soak(driver, server.uri, server.auth, options.rounds, options.seed)
    print(f"The stored pairs were exact at every commit, and nobody was left waiting: {dict(tally)}")


if __name__ == "__main__":
    main()
