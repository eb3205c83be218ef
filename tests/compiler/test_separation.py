import pytest
import sympy as sp

import endosim as es
from endosim.compiler.separation import polynomial, separate

x, y = sp.symbols("x y", nonnegative=True)
k = es.Parameter("k", 1)
GROUPS = {x: 0, y: 1}


@pytest.mark.parametrize(
    ("expression", "terms"),
    [
        (k * es.t, 1),
        (k * (x + y) ** 2 / (1 + es.t), 3),
        ((sp.cbrt(x) + sp.cbrt(y)) * (1 / sp.cbrt(x) + 1 / sp.cbrt(y)), 3),
        (sp.exp(-k * (x + y) - es.t), 1),
        (sp.Piecewise((x + y, es.t > 1), (k, True)), 3),
        (sp.Piecewise((0, x < 1), (k * (1 - y / x), True)), 2),
    ],
)
def test_products_have_one_group_in_each_factor_and_add_up(expression, terms):
    products = separate(expression, GROUPS)
    assert len(products) == terms
    for product in products:
        for key, factor in product.items():
            assert len(key) <= 1
            assert {GROUPS[s] for s in factor.free_symbols if s in GROUPS} <= key
            assert not (key and factor.has(es.t))
    total = sum(sp.Mul(*product.values()) for product in products)
    for point in ((0.5, 2, 0.3, 3), (4, 0.2, 5, 0.7)):
        at = dict(zip((x, y, es.t, k), point, strict=True))
        assert float(total.subs(at)) == pytest.approx(float(expression.subs(at)))


def test_an_exponential_whose_factors_could_overflow_stays_whole():
    (product,) = separate(sp.exp(x - y), GROUPS)
    assert frozenset([0, 1]) in product


def test_polynomial_sees_through_conditions_on_other_symbols():
    assert polynomial(sp.Piecewise((1 - y / x, x > 1), (0, True)), [y]) == {
        (0,): sp.Piecewise((1, x > 1), (0, True)),
        (1,): sp.Piecewise((-1 / x, x > 1), (0, True)),
    }
    assert polynomial(sp.Piecewise((y, y > 1), (0, True)), [y]) is None
    assert polynomial(y / (1 + y), [y]) is None
