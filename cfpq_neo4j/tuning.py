"""The sizes, thresholds and waits that affect speed and patience, and never a result.

Tests make them tiny, so that small inputs take the ways that large ones do.
"""

import os
from dataclasses import dataclass


@dataclass(slots=True)
class Tuning:
    # "auto", "python" or "compiled".
    kernels: str = os.environ.get("CFPQ_KERNELS", "auto")
    # The work of one call of a kernel, as plain Python and compiled. It must return many times a second.
    quota: tuple[int, int] = (5_000, 4_000_000)
    # A reach becomes a bitset, or an array of costs, once it holds one in so many of all points.
    set_density: int = 128
    cost_density: int = 8

    # Up to this many starting nodes, each is best solved on its own.
    few_starts: int = 64
    # From this fan-in on, what follows a move is worked out once for each node that the move leads to.
    shared_fan_in: float = 1.5
    # What a loop takes or hands on at a time. The moves of one step have a size at first, and one for later.
    starts_at_once: int = 1 << 16
    requests_at_once: int = 1 << 15
    moves_at_once: tuple[int, int] = (1 << 16, 1 << 20)
    pairs_at_once: int = 1 << 20
    # A slice of the starts ends after this much work, or after one part in so many of all the work so far.
    slice_work: int = 1 << 19
    slice_share: int = 4
    # The work that it takes to answer a kernel's requests in Python: for each round, and for each move.
    request_round_work: int = 100_000
    request_move_work: int = 40
    # Once answering has taken this much, and at each doubling, as much is spent on making tables instead.
    grounding_work: int = 4_000_000
    # From this many moves for each point on, it pays to look for the moves that several points share.
    crowded_moves: int = 8
    # A store of tables that has outgrown its graph this many times is left behind.
    most_store_growth: int = 64
    # A counter on a cycle takes so little memory at each turn that it would run for hours without this.
    most_turns: int = 100_000

    # Sweeps and matrices wait until the loop has done this much work, and that much per part of the graph.
    loop_work: int = 1 << 19
    loop_graph_work: int = 4
    # Work of up to this much for each reach is no sign of long rows.
    reach_work: int = 64
    # Sweeps take over this many starts or more, once the loop has taken longer than they would have.
    fewest_swept: int = 8
    # The rounds that the summaries of brackets are expected to take.
    likely_rounds: int = 16
    # The words of a matrix that take as long as one unit of a loop's work, and what Python takes for a step.
    words_per_work: int = 4
    matrix_step_work: int = 40_000
    # The most passes over a band of thin levels, before they are taken one by one.
    most_band_passes: int = 16
    # A step in Python takes as long as this many moves of a row.
    level_moves: int = 160_000
    # After this many passes over a cycle, its rows are taken one by one, up and down.
    slow_passes: int = 32
    # The least and the most words in the rows that a thread is given at a time.
    job_words: tuple[int, int] = (1 << 18, 1 << 21)

    # A thread solves about this many facts with costs at a time, unless there are over that many for a pair.
    facts_apart: int = 1 << 19
    facts_per_pair: int = 6

    # The limits on a path that are tried first, in typical steps.
    depths: tuple[int, ...] = (4, 16, 64)
    # A search from few starts is heavy after this much work, and that much per start and part of the graph.
    heavy_work: int = 1 << 23
    heavy_graph_work: int = 512
    # Each level of a search costs a fixed time. One that gets this deep goes on from all nodes at once.
    deep_search: int = 32
    # A component of more states gets no matrix, which takes cubic time. Its sums are found by iteration.
    largest_closed: int = 1500

    # A query with more parts than this, with those that it uses, is evaluated once and not in each place.
    largest_written_out: int = 200
    # A join hands on pieces of about this many rows, and builds paths for about that many steps at a time.
    piece_rows: int = 1 << 19
    piece_steps: int = 1 << 20
    # The rows that `FORALL` starts with. Its blocks grow while little comes of them.
    first_counted_rows: int = 64
    # A join looks for a narrower way once an atom would make this many rows, and this many of each.
    many_rows: int = 100_000
    many_times: int = 16
    # After this many rounds a recursion may look ahead, over about as many rows as they took in time.
    few_rounds: int = 16
    round_rows: int = 8_000
    # Up to this many new rows are quicker one at a time than in a round.
    thin_rows: int = 64
    # Enough rows to make the work for each batch negligible, and few enough to take little memory as text.
    batch_rows: int = 1 << 18
    # How far `explain` goes for an estimate, and how many partial matches explain a missing path.
    estimate_seconds: float = 3.0
    most_partial_matches: int = 20_000

    # The numbers in one call's result, such as two for each pair.
    call_numbers: int = 1 << 22
    # The workers that get a graph from the scheduler. The others get it from each other.
    served_workers: int = 2
    # How long a cluster may be without a worker. One that scales by demand needs a while to start some.
    workerless_seconds: float = 60

    # A host accepts or refuses a connection at once, however busy its server is.
    connect_seconds: float = 10.0
    # How long a server may say nothing at all. Neo4j tells drivers to allow this much during a statement.
    silence_seconds: float = 120.0
    # No server comes back with another store in less time than this.
    restart_seconds: float = 2.0
    # How long a write is tried again after a conflict, or when no server answers.
    write_patience: float = 8.0
    # The same when a server answers that it cannot serve yet. A cluster replaces a crashed leader in 30 s.
    recovery_patience: float = 60.0
    # How long to wait for a lock, which a stuck batch of another sync may hold, and how often to ask.
    lock_seconds: float = 10.0
    ask_seconds: float = 1.0
    # How long the local server may log nothing while it starts. One that recovers much data reports.
    starting_seconds: float = 300

    # With this many nodes and relationships, a scan that only checks a question serves for that long.
    large_database: int = 100_000
    search_seconds: float = 60.0

    # The integers in a page. A server with a 512 MB heap holds several such pages at once.
    page_cells: int = 1_500_000
    # Looking an id up costs as much as scanning past this many entries, and a record as much as that many.
    seek_cost: int = 4
    record_cost: int = 150
    # Larger batches are no faster, hold up other writers for longer, and overflow a small heap.
    write_batch: int = 10_000
    # Creations of more batches than this are shared between two writers.
    batches_for_one: int = 3
    # The most characters of fingerprints that a statement carries.
    fingerprint_characters: int = 2_000_000

    # A lease runs out unless it is renewed. A full sync writes at most so many times before it gives up.
    lease_seconds: float = 15.0
    most_rounds: int = 3
    # The least time between two full comparisons of a watch that no change calls for.
    verifying_seconds: float = 5.0
    # What stays in memory before a file takes it, and the most records that are compared at a time.
    spool_bytes: int = 256 << 20
    shelf_bytes: int = 1 << 20
    compared_records: int = 2_000_000


TUNING = Tuning()
