"""The members, and the binary sum trees that draw one by its weight in log(members) steps.

The trees are Wong and Easton's (1980, SIAM J. Comput. 9, 111).
A node is always recomputed from its two children, so no error builds up over a run.
"""

from endosim.native.inner import inlined, inner
from endosim.solvers.stochastic.draws import uniform
from endosim.solvers.stochastic.state import Members, Stream
from endosim.solvers.stochastic.tables import Row


@inlined
def weight(members: Members, tree: int, member: int) -> float:
    """With no tree, every member weighs 1."""
    return 1.0 if tree < 0 else members.nodes[tree, members.nodes.shape[1] // 2 + member]


@inlined
def total(members: Members, tree: int, population: int) -> float:
    return float(members.counts[population]) if tree < 0 else members.nodes[tree, 1]


@inner
def set_weight(members: Members, tree: int, member: int, value: float) -> None:
    nodes = members.nodes[tree]
    node = len(nodes) // 2 + member
    if nodes[node] != value:
        nodes[node] = value
        while node > 1:
            value += nodes[node ^ 1]
            node >>= 1
            nodes[node] = value


@inner
def add_up(members: Members, tree: int, count: int) -> None:
    """Recomputes all nodes above the first `count` leaves."""
    nodes = members.nodes[tree]
    first = len(nodes) // 2
    while first > 1:
        first, count = first // 2, (count + 1) // 2
        for node in range(first, first + count):
            nodes[node] = nodes[2 * node] + nodes[2 * node + 1]


@inner
def pick(members: Members, stream: Stream, tree: int, population: int) -> int:
    """Draws a member in proportion to its weight."""
    if tree < 0:
        return int(uniform(stream) * members.counts[population])
    nodes = members.nodes[tree]
    leaves, node, rest = len(nodes) // 2, 1, uniform(stream) * nodes[1]
    while node < leaves:
        left = nodes[2 * node]
        # Round-off must not lead to a member of no weight.
        right = (rest >= left) & (nodes[2 * node + 1] > 0)
        node, rest = 2 * node + right, rest - left * right
    return node - leaves


@inner
def count_all(members: Members) -> int:
    count = 0
    for population in range(len(members.counts)):
        count += members.counts[population]
    return count


@inlined
def append(members: Members, population: Row) -> int:
    """Adds an empty member with no weight, and returns its number."""
    member = members.counts[population.number]
    members.counts[population.number] += 1
    for c in range(population.width):
        members.rows[population.number, member, c] = 0.0
    return member


@inner
def drop(members: Members, population: Row, member: int) -> None:
    """Removes a member that is in no open step. The last one takes its number."""
    rows, last = members.rows[population.number], members.counts[population.number] - 1
    members.counts[population.number] = last
    for column in range(rows.shape[1]):
        rows[member, column] = rows[last, column]
    for tree in range(population.trees, population.trees_end):
        set_weight(members, tree, member, weight(members, tree, last))
        set_weight(members, tree, last, 0.0)
