"""The part of the Jacobian of closed reactions that their tangents leave out."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from endosim.native.calls import Call
from endosim.native.function import Array, Indices
from endosim.solvers.grid.axes import ORDER
from endosim.solvers.grid.operators.interface import Domain, Linear, State
from endosim.solvers.well_mixed import TIME

_SHIFT = 1e-6
_STALE = 0.03
"""The relative change in a row of the state after which the differences are taken again."""


class Curvature:
    """How rates·members changes through the rates, which a closure takes from the moments.

    It is as small as the scatter, but without it a reaction at equilibrium has first order in time.
    It takes a forward difference for each row and each node of an element, so it is left at 0
    unless the reactions are faster than the steps.
    """

    def __init__(
        self,
        domain: Domain,
        links: tuple[Indices, Array],
        bookings: Indices,
        rates_at: Callable[[Array], Array],
    ) -> None:
        """The tables are `Exchange`'s. `rates_at` gives its rates (part, row, node) in a state."""
        self._domain, self._links, self._bookings = domain, links, bookings
        self._rates_at = rates_at
        rows, _, width = domain.grid.shape
        self._peers = np.arange(width)[:, None].repeat(ORDER if domain.grid.element_axes else 1, 1)
        """(node, place): the nodes whose moments a node's rates read. A point repeats itself."""
        self._places = np.zeros(width, dtype=np.int64)
        for axis in domain.grid.element_axes:
            self._places[axis.inner] = np.tile(np.arange(ORDER), axis.elements)
            self._peers[axis.inner] += np.arange(ORDER) - self._places[axis.inner, None]
        self._blocks = np.zeros((rows, rows, *self._peers.shape))
        """(row, row that is read, node, place)."""
        self._extents = np.zeros((len(bookings), rows, *self._peers.shape))
        self._bands = np.zeros((2 * rows - 1, rows, 1, width))
        self._time = np.inf
        self._known: Array | None = None

    def linear(self, slots: Array, members: Array, decay: Array) -> Linear:
        """`decay` is the diagonal of the tangents' own Jacobian, which the caller updates first."""

        def update() -> None:
            step, self._time = slots[TIME] - self._time, slots[TIME]
            # The slopes do not change if all rows grow in proportion.
            shares = members / (np.abs(members[0]).sum() + 1e-300)
            sizes = np.abs(shares).sum(axis=2)
            if self._known is None:
                is_due = (step * np.abs(decay * shares).sum(axis=2) > sizes).any()
            else:
                is_due = (np.abs(shares - self._known).sum(axis=2) > _STALE * sizes).any()
            if is_due:
                self._known = shares
                self._differentiate(members)

        if self._domain.grid.element_axes:
            return Linear(self._domain.number, [], [update], self._booking, self._matrix)
        entries = [(0, i + 1 - len(members), band) for i, band in enumerate(self._bands)]
        return Linear(self._domain.number, entries, [update], self._booking)

    def _differentiate(self, members: Array) -> None:
        (row, read, part), weights = self._links[0].T, self._links[1][:, None]
        _, booked_read, booked_part = self._bookings.T
        rates = self._rates_at(members)
        sizes = np.abs(members[:, 0])
        shifts = _SHIFT * (sizes[:, self._peers].max(axis=2) + 1e-12 * sizes.max(axis=1)[:, None])
        self._blocks.fill(0)
        for own, place in np.ndindex(len(members), self._peers.shape[1]):
            moved = members.copy()
            moved[own, 0] += shifts[own] * (self._places == place)
            # Only a row that is all 0 is not shifted, and then nothing has moved.
            slopes = (self._rates_at(moved) - rates) * members[:, 0] / (shifts[own] + 1e-300)
            slopes *= self._places[self._peers[:, place]] == place
            np.add.at(self._blocks[:, own, :, place], row, weights * slopes[part, read])
            self._extents[:, own, :, place] = slopes[booked_part, booked_read]
        changed, by = np.indices(self._blocks.shape[:2])
        self._bands[changed - by + len(members) - 1, by, 0] = self._blocks[..., 0]

    def _matrix(self) -> sparse.csr_array:
        size, width = self._domain.grid.size, len(self._peers)
        row, read, node, place = found = np.nonzero(self._blocks)
        places = row * width + node, read * width + self._peers[node, place]
        return sparse.csr_array((self._blocks[found], places), (size, size))

    def _booking(self, scale: Array, members: Array, change: State) -> Call:
        def book() -> None:
            if self._known is not None:
                extents = np.tensordot(self._extents, members[:, 0, self._peers], 3)
                np.add.at(change.flows, self._bookings[:, 0], scale[0] * extents)

        return book
