"""Fusion on elements, within a population or into another, for any kernel.

With the kernel taken at the nodes, the gain at node k is Σ T[k, i, j]·κ(xᵢ, xⱼ)·uᵢ·vⱼ for joining
members u and hosts v, and the tables T of `integrals` hold for every kernel. A pair lands in two or
three elements, so the cost grows as the square of the nodes. Two axes take one table each. Compare
Lombart and Laibe 2021, MNRAS 501, 4298.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from endosim.native.calls import Call, in_order
from endosim.native.function import Array
from endosim.solvers.grid import problem
from endosim.solvers.grid.elements.embedding import Embedding
from endosim.solvers.grid.elements.integrals import PairTables, pair_tables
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
        self._first = pair_tables(own[0], other[0], "remove" if self._removes else "block")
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
        """On one axis, the exact derivatives by the hosts and by the joining members."""
        if self._is_plane:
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

            return Linear(
                own,
                [],
                [update],
                book,
                lambda: self._derivative(kernel[0][2].values, members, side),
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
        net = (share * flows.gain - flows.host_loss).reshape(hosts.shape)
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
        gain = np.zeros_like(hosts)
        for row, own, other, weight in self._products.tolist():
            # Within a population, a pair of rows in either order gives the same.
            if own <= other or not self._is_within:
                twice = 1 + (self._is_within and own < other)
                pairs = np.multiply.outer(twice * weight * joining[own], hosts[other])
                gain[row] += kernel.gain @ pairs.ravel()
        joiner_loss = gain if self._is_within else kernel.loss(0, joining, hosts[:1])
        held = joining[0] @ kernel.held_back @ hosts[0]
        return _Flows(gain, kernel.loss(1, joining[:1], hosts), joiner_loss, held)

    def _on_plane(self, joining: Array, hosts: Array, kernel: "_Kernel") -> _Flows:
        """For counts (second, first)."""
        height = len(hosts)
        moved = (self._second_by_joiner @ joining).reshape(height, -1)
        gain = _by_node(kernel.gain, (moved.T @ hosts).reshape(height, -1))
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
        return _Flows(
            _by_node(tables.gain, self._second.gain @ pairs.reshape(self._allowed.size, -1)),
            _by_node(tables.host_loss, by_host),
            _by_node(tables.joiner_loss, np.einsum("mn,mnij->mij", self._allowed, pairs)),
            np.array(held),
        )

    @cached_property
    def _plain(self) -> "_Kernel":
        """A kernel of 1."""
        return _Kernel(self._first, np.ones(self._first.refused.shape))

    @cached_property
    def _second_by_joiner(self) -> sparse.csr_array:
        """The second axis's gain T[l, m, n], as (n·len(l) + l, m)."""
        table, (joiners, height) = self._second.gain.tocoo(), self._allowed.shape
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

    def _derivative(self, kernel: Array, members: tuple[Array, ...], side: int) -> Array:
        """How the origin (`side` 0) or the target (1) changes with its own flattened state."""
        joining, hosts = self._embedding.forth(members[0])[:, 0], members[1][:, 0]
        gain, joiner_loss, host_loss = self._entries
        if side == 0:
            block = -joiner_loss.by_joiner(kernel * hosts[0])
            return np.kron(np.eye(len(members[0])), block)
        rows, width = hosts.shape
        blocks = np.zeros((rows, width, rows, width))
        gains = [gain.by_host(kernel * row[:, None]) for row in joining]
        for row, own, other, weight in self._products.tolist():
            blocks[row, :, other] += weight * gains[own]
        loss = host_loss.by_host(kernel * joining[0][:, None])
        for row in range(rows):
            blocks[row, :, row] -= loss
            if self._is_within:
                blocks[row, :, 0] -= host_loss.by_joiner(kernel * hosts[row])
        return blocks.reshape(hosts.size, hosts.size)

    @cached_property
    def _entries(self) -> list["_Entries"]:
        return [_Entries(table, self._first.refused.shape) for table in self._first[:3]]


class _Kernel:
    """The first axis's tables, weighted with a kernel's `values` (i, j)."""

    def __init__(self, tables: PairTables, values: Array) -> None:
        self.values, self.gain = values, tables.gain.copy()
        self.gain.data *= values.take(self.gain.indices)
        self.held_back = values * tables.refused * tables.sums
        self._whole = values * (tables.refused == 0)
        self._cut = np.nonzero((tables.refused != 0) & (tables.refused != 1))
        self._tables = tables

    def loss(self, side: int, joining: Array, hosts: Array) -> Array:
        """(line, k): what the joiners (`side` 0) or the hosts (1) lose, line by line."""
        whole = hosts * (joining @ self._whole) if side else joining * (hosts @ self._whole.T)
        return whole + (joining[:, self._cut[0]] * hosts[:, self._cut[1]]) @ self._in_part[side]

    @cached_property
    def _in_part(self) -> list[Array]:
        """(pair, k), for the few pairs that fit only in part."""
        columns, tables = np.ravel_multi_index(self._cut, self.values.shape), self._tables
        weights = self.values[self._cut][:, None]
        return [weights * x[:, columns].toarray().T for x in (tables.joiner_loss, tables.host_loss)]


class _Entries:
    """A table T[k, i, j], summed with weights over one of the pair's two nodes."""

    def __init__(self, table: sparse.csr_array, shape: tuple[int, ...]) -> None:
        entries, self._rows = table.tocoo(), table.shape[0]
        self._by_side = [
            sparse.csc_array(
                (entries.data, (entries.row * width + nodes, entries.col)),
                (self._rows * width, table.shape[1]),
            )
            for nodes, width in zip(np.divmod(entries.col, shape[1]), shape, strict=True)
        ]

    def by_joiner(self, weights: Array) -> Array:
        """(k, i): Σⱼ T[k, i, j]·weights[i, j]."""
        return self._summed(weights, 0)

    def by_host(self, weights: Array) -> Array:
        """(k, j): Σᵢ T[k, i, j]·weights[i, j]."""
        return self._summed(weights, 1)

    def _summed(self, weights: Array, kept: int) -> Array:
        return (self._by_side[kept] @ weights.ravel()).reshape(self._rows, -1)


def _by_node(table: sparse.csr_array, pairs: Array) -> Array:
    """(line, k): Σ T[k, i, j]·pairs[line, i, j]."""
    return (table @ pairs.reshape(len(pairs), -1).T).T
