"""Factors a kernel that is known only by its values, to a relative tolerance."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from endosim.native.function import Array, Indices

Entries = Callable[[Indices, Indices], Array]
"""The kernel (first, second) for two lists of cells."""

_MAX_RANK = 80
_MAX_FULL_RANK = 600
_CHUNK = 16384


class Factors(NamedTuple):
    """κ(x, y) = Σ coefficients[k, l] · first[k](x) · second[l](y)."""

    first: Array
    coefficients: Array
    second: Array


@lru_cache(maxsize=256)
def spread_cells(shape: tuple[int, int], count: int) -> Indices:
    """About `count` flat indices, even over each axis and dense near 0, where kernels bend most."""
    along = round(count ** (1 / max(1, sum(length > 1 for length in shape)))) // 2 + 1
    rows, columns = (
        np.unique(np.append(np.linspace(1, n, along), np.geomspace(1, n, along)).round()) - 1
        for n in shape
    )
    return (rows[:, None] * shape[1] + columns).ravel().astype(np.int64)


def factor(
    entries: Entries, shapes: tuple[tuple[int, int], tuple[int, int]], same: bool, rtol: float
) -> Factors | None:
    """A low-rank approximation by the Nyström method, or None if no short one meets `rtol`.

    With sampled cells R and C, κ(x, y) ≈ κ(x, C)·κ(R, C)⁺·κ(R, y), where the pseudo-inverse keeps
    the fewest modes that are accurate on other, probed cells (Williams and Seeger 2001, NIPS 13,
    682). The factors are (term, cell). With `same`, κ is symmetric and so is its approximation,
    without which fusion would not conserve.
    """
    sizes = [height * width for height, width in shapes]
    random = np.random.default_rng(0)
    probe = np.append(random.integers(0, sizes[0], 150), spread_cells(shapes[0], 70))
    other_probe = probe if same else random.integers(0, sizes[1], 200)
    for count in (96, 400):
        rows, columns = (spread_cells(shape, count) for shape in shapes)
        sample = entries(rows, columns)
        # Scaling evens out the rows, so that small rates are as accurate as large ones.
        left, right = (np.sqrt(np.abs(sample).mean(axis=axis) + 1e-300) for axis in (1, 0))
        u, strengths, v = _modes(sample / np.outer(left, right), same)
        keep = np.abs(strengths[:_MAX_RANK]) > 1e-14 * np.abs(strengths[0])
        strengths = strengths[: keep.sum()]
        to_first = v[:, : len(strengths)] / right[:, None] / strengths
        to_second = u[:, : len(strengths)] / left[:, None] / strengths
        exact = entries(probe, other_probe)
        allowed = rtol * (np.abs(exact) + 1e-2 * np.abs(exact).mean())
        first, second = entries(probe, columns) @ to_first, entries(rows, other_probe).T @ to_second
        for rank in range(len(strengths) + 1):
            if (np.abs(exact) <= allowed).all():
                first = _extend(lambda c, s=columns: entries(c, s), sizes[0], to_first[:, :rank])
                second = (
                    first
                    if same
                    else _extend(lambda c, s=rows: entries(s, c).T, sizes[1], to_second[:, :rank])
                )
                return Factors(first, np.diag(strengths[:rank]), second)
            if rank < len(strengths):
                exact = exact - strengths[rank] * np.outer(first[:, rank], second[:, rank])
    if shapes[0][1] == shapes[1][1] == 1 and max(sizes) <= _MAX_FULL_RANK:
        # A kernel of the second axes alone has few cells, so even all its modes are few.
        u, strengths, v = _modes(entries(np.arange(sizes[0]), np.arange(sizes[1])), same)
        return Factors(u.T, np.diag(strengths), v.T)
    return None


def _modes(matrix: Array, symmetric: bool) -> tuple[Array, Array, Array]:
    if not symmetric:
        u, strengths, v = np.linalg.svd(matrix, full_matrices=False)
        return u, strengths, v.T
    strengths, u = np.linalg.eigh(matrix)
    order = np.argsort(-np.abs(strengths))
    return u[:, order], strengths[order], u[:, order]


def _extend(entries: Callable[..., Array], size: int, to_modes: Array) -> Array:
    chunks = np.array_split(np.arange(size), -(-size // _CHUNK))
    return np.concatenate([entries(cells) @ to_modes for cells in chunks]).T
