"""Splits rates and densities into factors that can be bounded one by one.

A majorant of a fusion kernel K(x, y) is a sum Σ c f(x) g(y) ≥ K(x, y). With it, the two partners
of a candidate are drawn independently, and thinning corrects for the excess.
"""

from collections.abc import Mapping, Sequence

import sympy as sp

from endosim.compiler.separation import COMMON, Product, separate
from endosim.language.subexpressions import parts_of_kind, symbols_in
from endosim.language.symbols import Parameter

_MAX_PRODUCTS = 32


def majorant(rate: sp.Expr, groups: Mapping[sp.Symbol, int]) -> list[Product]:
    """Products with Σ |product| ≥ |rate|. `groups` says which member each symbol belongs to.

    A part that does not separate stays as one factor of both members.
    """
    products = _products(rate, groups)
    if len(products) > _MAX_PRODUCTS or any(
        _cancels(x, groups) for x in parts_of_kind(rate, sp.Pow)
    ):
        factor, rest = rate.as_independent(*groups, as_Add=False)
        return [{COMMON: factor, frozenset(groups.values()): rest}]
    return products


def _cancels(power: sp.Pow, groups: Mapping[sp.Symbol, int]) -> bool:
    """Whether a power's terms, multiplied out, may be far larger than it, as in (size − M)²."""
    symbols = {symbol for symbol in symbols_in(power.base) if not isinstance(symbol, Parameter)}
    is_mixed = bool(symbols & groups.keys() and symbols - groups.keys())
    return is_mixed and power.exp in range(2, 7) and _has_minus(power.base)


def _has_minus(total: sp.Expr) -> bool:
    return any(term.could_extract_minus_sign() for term in sp.Add.make_args(total))


def _products(rate: sp.Expr, groups: Mapping[sp.Symbol, int]) -> list[Product]:
    found = []
    for product in separate(rate, groups):
        parts = [{key: factor for key, factor in product.items() if len(key) < 2}]
        for key in product.keys() - parts[0].keys():
            for factor in sp.Mul.make_args(product[key]):
                parts = [
                    {k: one.get(k, 1) * other.get(k, 1) for k in one | other}
                    for other in _loosened(factor, groups) or [{key: factor}]
                    for one in parts
                ]
        found += parts
    return found


def _loosened(factor: sp.Expr, groups: Mapping[sp.Symbol, int]) -> list[Product]:
    """A separable majorant of a factor of both members, or [] if none is known.

    It uses |u + v|ᵖ ≤ max(1, 2ᵖ⁻¹) (|u|ᵖ + |v|ᵖ) and max(u, v) ≤ |u| + |v|.
    """
    # A threshold may keep the rate far below its terms, and is better left to intervals.
    is_maximum = isinstance(factor, sp.Max) and not any(map(_has_minus, factor.args))
    if isinstance(factor, sp.Abs) or is_maximum:
        return [product for part in factor.args for product in _products(part, groups)]
    if isinstance(factor, sp.Pow) and factor.exp.is_number and factor.exp > 0:
        parts = _products(factor.base, groups)
        if _has_minus(factor.base) or any(len(key) > 1 for part in parts for key in part):
            return []
        excess = len(parts) ** sp.Max(factor.exp - 1, 0)
        return [
            {k: _magnitude(x) ** factor.exp * (1 if k else excess) for k, x in part.items()}
            for part in parts
        ]
    return []


def _magnitude(value: sp.Expr) -> sp.Expr:
    """|value|, without the real and imaginary parts that SymPy's Abs may bring in."""
    value = sp.sympify(value)
    return value if value.is_nonnegative else sp.Max(value, -value)


def independent_factors(
    density: sp.Expr, coordinates: Sequence[sp.Symbol]
) -> tuple[sp.Expr, list[sp.Expr]]:
    """Writes a density as a factor with no coordinate, times shapes that share no coordinate."""
    groups = {symbol: number for number, symbol in enumerate(coordinates)}
    parts: Product = {}
    for factor in sp.Mul.make_args(sp.factor_terms(density)):
        products = separate(factor, groups) if isinstance(factor, sp.exp) else []
        for piece in products[0].values() if len(products) == 1 else [factor]:
            key = frozenset(groups[symbol] for symbol in symbols_in(piece) if symbol in groups)
            linked = [other for other in parts if other & key or other == key]
            parts[key.union(*linked)] = sp.Mul(piece, *[parts.pop(other) for other in linked])
    common = parts.pop(COMMON, sp.S.One)
    return common, [parts[key] for key in sorted(parts, key=min)] or [sp.S.One]
