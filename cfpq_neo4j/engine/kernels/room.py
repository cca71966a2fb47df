"""How much room one task of a loop needs. Compiled code checks no bounds, so all safety rests on this.

A loop starts a task only if `has_room`, and never breaks one off. The bounds follow from three numbers:

- MOST_POINTS: no reach holds more, and so no batch does.
- MOST_STARTED: for any one reach, the `enter` moves from the points that it expands, plus one for each
  production and each of those points. That is one point, or those of a cycle that share the reach.
- MOST_MOVES: no table has more.

To the arrays of reaches, messages and facts, a task adds at most:

- Expanding a reach: a message or request, and a new reach, for each of MOST_STARTED.
- Delivering a batch to a symbol, or to lazy moves: the same for each of MOST_POINTS.
- Delivering a batch through a table: for each move a gathered point, or a fact and its place on the agenda.
  The points of a batch are distinct, so no move is made twice.
- Taking a reply: two reaches, and a message or a fact.
- Opening the next starts: one reach, since it stops at the first.

On the heap, a task grows at most one reach and one list of subscriptions:

- A list of points doubles only when it is full, so it ends with at most 2 * MOST_POINTS entries. With those
  that it outgrew that is 4, and with a hash table of twice the size for each, 12. Then come two bitsets.
- A table of facts grows fourfold only when it is half full, or once to less than twice its symbol's points.
  So it ends with at most 8 * MOST_POINTS slots, and with those that it outgrew, fewer than 12.
- A list of subscriptions doubles, and it is no larger than LARGEST_BLOCK.
- The first blocks of a reach and of subscriptions have 4 and 8 entries, however few the points.
"""

from .machine import STATE, Machine
from .marks import kernel


@kernel
def task_messages(m: Machine) -> int:
    """The most that a task adds to `reaches`, `pending` or `requests`."""
    return max(m.state[STATE.MOST_POINTS], m.state[STATE.MOST_STARTED], 2)


@kernel
def task_entries(m: Machine) -> int:
    """The most facts that a task adds, or points that it lists. A list is written one beyond its end."""
    return max(m.state[STATE.MOST_POINTS], m.state[STATE.MOST_MOVES], 2)


@kernel
def task_heap(m: Machine) -> int:
    two_bitsets = 4 * len(m.mask)
    return 12 * m.state[STATE.MOST_POINTS] + two_bitsets + 2 * m.state[STATE.LARGEST_BLOCK] + 4 + 8


@kernel
def has_room(m: Machine) -> bool:
    entries = task_messages(m)
    return (
        m.state[STATE.REACHES_USED] + entries <= len(m.reaches)
        and m.state[STATE.PENDING_USED] + entries <= len(m.pending)
        and m.state[STATE.REQUESTS_USED] + entries <= len(m.requests)
        and m.state[STATE.HEAP_USED] + task_heap(m) <= len(m.heap)
    )
