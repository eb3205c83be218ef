"""Binary trees of sums, which pick a member by its weight in log(members) steps.

A node is always recomputed from its two children, so no error builds up over a run.
"""

from endosim.native.inner import inner
from endosim.solvers.stochastic.draws import uniform
from endosim.solvers.stochastic.state import State


@inner
def weight(s: State, tree: int, member: int) -> float:
    """With no tree, every member weighs 1."""
    return 1.0 if tree < 0 else s.nodes[tree, s.nodes.shape[1] // 2 + member]


@inner
def total(s: State, tree: int, population: int) -> float:
    return float(s.counts[population]) if tree < 0 else s.nodes[tree, 1]


@inner
def set_weight(s: State, tree: int, member: int, value: float) -> None:
    nodes = s.nodes[tree]
    node = len(nodes) // 2 + member
    if nodes[node] != value:
        nodes[node] = value
        while node > 1:
            value += nodes[node ^ 1]
            node >>= 1
            nodes[node] = value


@inner
def add_up(s: State, tree: int, count: int) -> None:
    """Recomputes all nodes above the first `count` leaves."""
    nodes = s.nodes[tree]
    first = len(nodes) // 2
    while first > 1:
        first, count = first // 2, (count + 1) // 2
        for node in range(first, first + count):
            nodes[node] = nodes[2 * node] + nodes[2 * node + 1]


@inner
def pick(s: State, tree: int, population: int) -> int:
    if tree < 0:
        return int(uniform(s) * s.counts[population])
    nodes = s.nodes[tree]
    leaves, node, rest = len(nodes) // 2, 1, uniform(s) * nodes[1]
    while node < leaves:
        left = nodes[2 * node]
        # Round-off must not lead to a member of no weight.
        right = (rest >= left) & (nodes[2 * node + 1] > 0)
        node, rest = 2 * node + right, rest - left * right
    return node - leaves
