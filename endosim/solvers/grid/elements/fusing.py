"""Fusion on elements, within a population or into another, for any kernel.

With the kernel taken at the nodes, the gain at node k is Σ T[k, i, j]·κ(xᵢ, xⱼ)·uᵢ·vⱼ for joining
members u and hosts v, and the tables T of `integrals` hold for every kernel. A pair lands in two or
three elements, so the cost grows as the square of the nodes. Two axes take one table each. Compare
Lombart and Laibe 2021, MNRAS 501, 4298.
"""

from collections.abc import Iterator
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from endosim.native.calls import Call, in_order
from endosim.native.function import Array, Indices
from endosim.solvers.grid import problem
from endosim.solvers.grid.elements.embedding import Embedding
from endosim.solvers.grid.elements.integrals import Oversize, PairTables, pair_tables
from endosim.solvers.grid.operators.fusion.merge import Merging
from endosim.solvers.grid.operators.interface import Linear, Setting, State

Term = tuple[Array | float, Array | float, "_Kernel"]
"""A product in the kernel: of the joiner's node, of the host's, and of their first axes (i, j)."""


class _Flows(NamedTuple):
    """Rates (line, node of the first axis). A line is a row, or a node of the second axis."""

    gain: Array
    host_loss: Array
    joiner_loss: Array
    held: Array
    """How much of each coordinate the end of its axis holds back."""


class ElementMerge(Merging):
    """The first axis blocks pairs exactly at its end; the second, by whole elements."""

    def __init__(self, term: problem.Merge, setting: Setting) -> None:
        super().__init__(term, setting)
        self._is_within = self._origin is self._target
        self._embedding = Embedding(self._origin.grid, self._target.grid, term.destination)
        own, other = self._embedding.own, self._embedding.other
        oversize: Oversize = "remove" if self._removes else "block"
        self._first = pair_tables(own[0], other[0], oversize, self._is_within)
        self._second = pair_tables(own[1], other[1], "block pieces")
        self._allowed = 1 - self._second.refused
        self._held_back = self._second.refused * self._second.sums
        self._is_plane = len(self._target.grid.axes) == 2
        self._known: list[Term] | Array | None = None

    def bind(self, slots: Array, state: State, change: State) -> Call:
        def add() -> None:
            members = self._members(state)
            self._add(self._kernel(slots, members), members, change)

        return add

    def linearise(self, slots: Array, state: State) -> Iterator[Linear]:
        """The exact derivatives by the hosts and by the joining members.

        On two axes, that is only within a population and for a kernel that is a sum of products.
        """
        if self._is_plane and not (
            self._is_within and isinstance(self._kernel(slots, self._members(state)), list)
        ):
            return
        members = tuple(x.copy() for x in self._members(state))
        kernel: list[Term] = []

        def update() -> None:
            for kept, now in zip(members, self._members(state), strict=True):
                kept[...] = now
            kernel[:] = self._kernel(slots, self._members(state))

        def linear(side: int) -> Linear:
            own = (self._origin, self._target)[side].number

            def book(scale: Array, x: Array, change: State) -> Call:
                if self._is_within and not self._removes:
                    return in_order([])
                # The change within the population itself is the matrix's part.
                others = [
                    np.zeros_like(x) if i == own else y for i, y in enumerate(change.populations)
                ]
                outside = change._replace(populations=others, held=np.zeros_like(change.held))

                def add() -> None:
                    for varied in (0, 1) if self._is_within else (side,):
                        pair = [scale * x if i == varied else members[i] for i in range(2)]
                        self._add(kernel, tuple(pair), outside)

                return add

            if self._is_plane:
                matrix = partial(self._plane_derivative, kernel, members[1][0])
                speed = partial(self._fastest_loss, kernel, members[1][0])
                return Linear(own, [], [update], book, matrix, speed)
            return Linear(
                own, [], [update], book, lambda: self._derivative(kernel[0][2], members, side)
            )

        update()
        yield from map(linear, (1,) if self._is_within else (0, 1))

    def _add(self, kernel: list[Term] | Array, members: tuple[Array, ...], change: State) -> None:
        joining, hosts = members
        joining = joining if self._is_within else self._embedding.forth(joining)
        if isinstance(kernel, np.ndarray):
            flows = self._by_table(kernel, joining[0], hosts[0])
        elif self._is_plane:
            parts = (self._on_plane(x * joining[0], y * hosts[0], z) for x, y, z in kernel)
            flows = _Flows(*map(sum, zip(*parts, strict=True)))  # type: ignore[arg-type]
        else:
            flows = self._on_line(joining[:, 0], hosts[:, 0], kernel[0][2])
        share = 0.5 if self._is_within else 1.0
        net = (flows.gain - flows.host_loss).reshape(hosts.shape)
        change.populations[self._target.number][...] += net
        change.held[self._held] += share * flows.held
        if self._removes:
            change.flows[self._term.removed] -= self._target.grid.totals(net)
        if not self._is_within:
            leaving = flows.joiner_loss.reshape(joining.shape)
            leaving = np.ascontiguousarray(self._embedding.back(leaving))
            change.populations[self._origin.number][...] -= leaving
            change.flows[self._term.accounts] += (moved := self._origin.grid.totals(leaving))
            if self._removes:
                change.flows[self._term.removed][list(self._term.destination.coordinates)] += moved

    def _on_line(self, joining: Array, hosts: Array, kernel: "_Kernel") -> _Flows:
        """For states (row, node). The moments of a product follow from the binomial theorem."""
        gain = kernel.gain.products(joining, hosts, self._products, len(hosts))
        joiner_loss = gain if self._is_within else kernel.loss(0, joining, hosts[:1])
        held = joining[0] @ kernel.held_back @ hosts[0]
        return _Flows(gain, kernel.loss(1, joining[:1], hosts), joiner_loss, held)

    def _on_plane(self, joining: Array, hosts: Array, kernel: "_Kernel") -> _Flows:
        """For counts (second, first)."""
        height = len(hosts)
        moved = (self._second_by_joiner @ joining).reshape(height, -1)
        gain = _by_node(kernel.gain.matrix, (moved.T @ hosts).reshape(height, -1))
        partners = self._allowed.T @ joining
        held = (
            np.vdot(partners @ kernel.held_back, hosts),
            np.vdot(joining @ kernel.values, self._held_back @ hosts),
        )
        joiner_loss = gain if self._is_within else kernel.loss(0, joining, self._allowed @ hosts)
        return _Flows(gain, kernel.loss(1, partners, hosts), joiner_loss, np.array(held))

    def _by_table(self, kernel: Array, joining: Array, hosts: Array) -> _Flows:
        """For a kernel (m, n, i, j) of high rank in both coordinates."""
        pairs, tables = kernel * joining[:, None, :, None] * hosts[None, :, None, :], self._first
        by_host = np.einsum("mn,mnij->nij", self._allowed, pairs)
        held = (
            np.vdot(by_host.sum(axis=0), self._plain.held_back),
            np.vdot(pairs.sum(axis=(2, 3)), self._held_back),
        )
        by_joiner = np.einsum("mn,mnij->mij", self._allowed, pairs)
        joiner_loss, host_loss = (
            _by_node(cut.matrix, own) + (own * tables.whole).sum(axis=2 - side)
            for side, (cut, own) in enumerate(
                zip(tables.cut_losses, (by_joiner, by_host), strict=True)
            )
        )
        moved = self._second.gain.matrix @ pairs.reshape(self._allowed.size, -1)
        return _Flows(_by_node(tables.gain.matrix, moved), host_loss, joiner_loss, np.array(held))

    @cached_property
    def _plain(self) -> "_Kernel":
        """A kernel of 1."""
        return _Kernel(self._first, np.ones(self._first.refused.shape))

    @cached_property
    def _second_by_joiner(self) -> sparse.csr_array:
        """The second axis's gain T[l, m, n], as (n·len(l) + l, m)."""
        table, (joiners, height) = self._second.gain.matrix.tocoo(), self._allowed.shape
        joiner, host = np.divmod(table.col, height)
        places = host * height + table.row, joiner
        return sparse.csr_array((table.data, places), (height * height, joiners))

    def _kernel(self, slots: Array, members: tuple[Array, Array]) -> list[Term] | Array:
        """As a sum of products, or else as a whole table."""
        if self._known is not None:
            return self._known
        rate, turned = self._rate, self._embedding.turned
        found: list[Term] | Array
        if rate.shapes[0][0] == rate.shapes[1][0] == 1 and not self._embedding.is_turned:
            found = [(1.0, 1.0, _Kernel(self._first, rate.matrix(slots, members)[0, :, 0]))]
        elif (factors := rate.factors(slots, members)) is not None and len(factors.first):
            hosts = np.tensordot(factors.coefficients, factors.second[:, 0], 1)
            found = [
                (turned(x[0]), y, self._plain) for x, y in zip(factors.first, hosts, strict=True)
            ]
        else:
            order = (1, 2, 0, 3) if self._embedding.is_turned else (0, 2, 1, 3)
            found = rate.matrix(slots, members).transpose(order)
        self._known = found if rate.is_fixed else None
        return found

    def _derivative(self, kernel: "_Kernel", members: tuple[Array, ...], side: int) -> Array:
        """How the origin (`side` 0) or the target (1) changes with its own flattened state."""
        joining = (members[0] if self._is_within else self._embedding.forth(members[0]))[:, 0]
        hosts = members[1][:, 0]
        if side == 0:
            return np.kron(np.eye(len(members[0])), -kernel.own_loss(0, hosts[0]))
        rows, width = hosts.shape
        blocks = np.zeros((rows, width, rows, width))
        gains = [kernel.gain_by_host(row, self._is_within) for row in joining]
        for row, own, other, weight in self._products.tolist():
            blocks[row, :, other] += weight * gains[own]
        loss = kernel.own_loss(1, joining[0])
        for row in range(rows):
            blocks[row, :, row] -= loss
            if self._is_within:
                blocks[row, :, 0] -= kernel.host_loss_by_joiner(hosts[row])
        return blocks.reshape(hosts.size, hosts.size)

    def _plane_derivative(self, terms: list[Term], counts: Array) -> Array:
        """The same within a population, for counts (second, first). It is a dense matrix."""
        height, width = counts.shape
        blocks = np.zeros((height, width, height, width))
        for x, y, kernel in terms:
            gains = np.array([kernel.gain_by_host(line, True).ravel() for line in x * counts])
            moved = (self._second_by_joiner @ gains).reshape(height, height, width, width)
            blocks += moved.transpose(1, 2, 0, 3) * y
            partners, by_host = self._allowed.T @ (x * counts), np.broadcast_to(y, counts.shape)
            for line, hosts in enumerate(y * counts):
                blocks[line, :, line] -= kernel.own_loss(1, partners[line]) * by_host[line]
                allowed = self._allowed[:, line, None] * x
                blocks[line] -= kernel.host_loss_by_joiner(hosts)[:, None] * allowed
        return blocks.reshape(counts.size, counts.size)

    def _fastest_loss(self, terms: list[Term], counts: Array) -> float:
        """The highest rate at which a member fuses."""
        rates = sum(y * (self._allowed.T @ (x * counts) @ z.whole) for x, y, z in terms)
        return float(np.abs(rates).max())


class _Kernel:
    """The first axis's tables, weighted with a kernel's `values` (i, j)."""

    def __init__(self, tables: PairTables, values: Array) -> None:
        self.values = values = np.ascontiguousarray(values)
        self.gain, self.whole = tables.gain.weighted(values), values * tables.whole
        self.held_back = values * tables.refused * tables.sums
        self._cut = [table.weighted(values) for table in tables.cut_losses]

    def loss(self, side: int, joining: Array, hosts: Array) -> Array:
        """(line, k): what the joiners (`side` 0) or the hosts (1) lose. One line may serve all."""
        lost = hosts * (joining @ self.whole) if side else joining * (hosts @ self.whole.T)
        if len((cut := self._cut[side]).values):
            lost += cut.products(joining, hosts, _line_by_line(len(joining), len(hosts)), len(lost))
        return lost

    def gain_by_host(self, joining: Array, is_unordered: bool) -> Array:
        """(k, j): the derivative of one line's gain."""
        out = np.zeros((self.gain.shape[0], self.gain.shape[2]))
        for varied in (0, 1) if is_unordered else (1,):
            self.gain.add_derivative(varied, joining, out)
        return out

    def own_loss(self, side: int, partners: Array) -> Array:
        """The derivative of the joiners' (`side` 0) or the hosts' (1) loss by their own counts."""
        out = np.diag(partners @ self.whole if side else self.whole @ partners)
        self._cut[side].add_derivative(side, partners, out)
        return out

    def host_loss_by_joiner(self, hosts: Array) -> Array:
        """(k, i): the derivative of one line's loss."""
        out = np.multiply(hosts[:, None], self.whole.T, order="C")
        self._cut[1].add_derivative(0, hosts, out)
        return out


@cache
def _line_by_line(joining: int, hosts: int) -> Indices:
    """The terms of `BlockTable.products` that pair these numbers of lines, as NumPy broadcasts."""
    return np.array([(i, i % joining, i % hosts, 1) for i in range(max(joining, hosts))])


def _by_node(table: sparse.csr_array, pairs: Array) -> Array:
    """(line, k): Σ T[k, i, j]·pairs[line, i, j]."""
    return (table @ pairs.reshape(len(pairs), -1).T).T
