"""Kernels that build indexes: grouped moves, cycles, numbers for tuples, chains of rows, and circuits."""

from .machine import NONE, fill, slot_of
from .primitives import Array, kernel


@kernel
def group(groups: Array, values: Array, starts: Array, grouped: Array) -> int:
    """A stable counting sort of `values` by `groups`. Group `g` ends up at `starts[g]` to `starts[g + 1]`."""
    fill(starts, 0)
    for i in range(len(groups)):
        starts[groups[i]] += 1
    total = 0
    for i in range(len(starts)):
        total += starts[i]
        starts[i] = total
    for i in range(len(groups) - 1, -1, -1):
        starts[groups[i]] -= 1
        grouped[starts[groups[i]]] = values[i]
    return 0


@kernel
def compose(
    first_starts: Array, first_ends: Array, next_starts: Array, next_ends: Array, starts: Array, ends: Array
) -> int:
    """Group the ends of each move and a next one. Returns how many, or NONE if `ends` has no room for all."""
    count = tried = 0
    for node in range(len(starts) - 1):
        starts[node], last = count, NONE
        for middle in first_ends[first_starts[node] : first_starts[node + 1]]:
            move, end = next_starts[middle], next_starts[middle + 1]
            tried += end - move
            if tried > len(ends):
                return NONE
            while move < end:
                ends[count] = reached = next_ends[move]
                count, last, move = count + (reached != last), reached, move + 1
    starts[len(starts) - 1] = count
    return count


class WORK:
    """The lines of the work array of `find_cycles`."""

    RANK, LOWEST, CURSOR, PATH, UNPLACED = range(5)
    # Once a node has its leader: how many had theirs before it.
    PLACE = CURSOR


@kernel
def find_cycles(starts: Array, ends: Array, work: Array, leaders: Array, following: Array) -> int:
    """Strongly connected components (Tarjan 1972), without recursion. `work` is five lines of zeros.

    Each node gets the leader of its component, and the members are chained from there through
    `following`. Returns how many nodes are not leaders.
    """
    fill(leaders, NONE)
    ranked = unplaced = placed = followers = 0
    for root in range(len(leaders)):
        work[WORK.PATH, 0], depth = root, int(work[WORK.RANK, root] == 0)
        while depth > 0:
            node = work[WORK.PATH, depth - 1]
            if work[WORK.RANK, node] == 0:
                ranked += 1
                work[WORK.RANK, node], work[WORK.LOWEST, node], work[WORK.CURSOR, node] = (
                    ranked,
                    ranked,
                    starts[node],
                )
                work[WORK.UNPLACED, unplaced] = node
                unplaced += 1
            if work[WORK.CURSOR, node] < starts[node + 1]:
                end = ends[work[WORK.CURSOR, node]]
                if work[WORK.RANK, end] == 0:
                    work[WORK.PATH, depth] = end
                    depth += 1
                    continue
                if leaders[end] == NONE:
                    work[WORK.LOWEST, node] = min(work[WORK.LOWEST, node], work[WORK.LOWEST, end])
                work[WORK.CURSOR, node] += 1
                continue
            depth -= 1
            previous = NONE
            while work[WORK.LOWEST, node] == work[WORK.RANK, node] and previous != node:
                unplaced -= 1
                member = work[WORK.UNPLACED, unplaced]
                leaders[member], following[member], previous = node, previous, member
                work[WORK.PLACE, member] = placed
                placed, followers = placed + 1, followers + (member != node)
    return followers


@kernel
def number_tuples(known: Array, count: int, slots: Array, order: int, tuples: Array, numbers: Array) -> int:
    """Find each tuple among the first `count` of `known`, or append it. Returns the new count.

    `slots` is a hash table of 2**order entries, with room for all. If `known` is full, a new tuple gets NONE.
    """
    width = known.shape[1]
    for i in range(len(tuples)):
        mixed = 0
        for column in range(width):
            mixed = (mixed * 1_000_003 + tuples[i, column]) & 0x7FFFFFFF
        slot = slot_of(mixed, order)
        while slots[slot] != NONE:
            column = 0
            while column < width and known[slots[slot], column] == tuples[i, column]:
                column += 1
            if column == width:
                break
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] == NONE and count < len(known):
            for column in range(width):
                known[count, column] = tuples[i, column]
            slots[slot] = count
            count += 1
        numbers[i] = slots[slot]
    return count


@kernel
def repeat(values: Array, counts: Array, repeated: Array) -> int:
    """As NumPy's function, which would keep other threads waiting."""
    at = 0
    for i in range(len(values)):
        fill(repeated[at : at + counts[i]], values[i])
        at += counts[i]
    return at


@kernel
def search(values: Array, wanted: Array, lows: Array, highs: Array, found: Array) -> int:
    """In each ascending range of the values, the first place that has no less than is wanted."""
    for i in range(len(wanted)):
        low, high = lows[i], highs[i]
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if values[middle] < wanted[i] else (low, middle)
        found[i] = low
    return 0


@kernel
def chain(keys: Array, row: int, chains: Array, earlier: Array) -> int:
    """Put the rows from `row` on in front of the chains of their keys. Returns the next row."""
    for key in keys:
        earlier[row], chains[key, 0] = chains[key, 0], row
        chains[key, 1] += 1
        row += 1
    return row


@kernel
def unchain(lasts: Array, counts: Array, earlier: Array, rows: Array) -> int:
    """List the rows of these chains, one chain after the other."""
    at = 0
    for i in range(len(lasts)):
        row = lasts[i]
        for _ in range(counts[i]):
            rows[at], row, at = row, earlier[row], at + 1
    return at


@kernel
def propagate(
    starts: Array, outputs: Array, weights: Array, needs: Array, sums: Array, opened: Array, levels: Array
) -> int:
    """Open each gate whose open inputs weigh as much as it needs, and set that need to 0 (unit propagation).

    A sum is two floats, of which the second gathers what the first has lost to rounding (Knuth's two-sum).
    A gate's level is one above that of the input which opened it.
    """
    count = done = 0
    for gate in range(len(needs)):
        if needs[gate] == 0:
            opened[count], count = gate, count + 1
    while done < count:
        for wire in range(starts[opened[done]], starts[opened[done] + 1]):
            gate, weight = outputs[wire], weights[wire]
            if needs[gate] > 0:
                before = sums[gate, 0]
                sums[gate, 0] = total = before + weight
                taken = total - before
                sums[gate, 1] += (before - (total - taken)) + (weight - taken)
                if total + sums[gate, 1] >= needs[gate]:
                    needs[gate], opened[count], count = 0.0, gate, count + 1
                    levels[gate] = levels[opened[done]] + 1
        done += 1
    return count
