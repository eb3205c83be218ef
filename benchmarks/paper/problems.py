"""The test problems of the paper's section 4.2."""

import sympy as sp

import endosim as es

membrane, cargo = es.Compartment("membrane"), es.Species("cargo")
K0, K1 = es.Parameter("K0", 0.5), es.Parameter("K1", 0)


def gaussian(x: sp.Expr, mean: float, sd: float) -> sp.Expr:
    return sp.exp(-(((x - mean) / sd) ** 2) / 2) / (sd * sp.sqrt(2 * sp.pi))


def pure_fusion(bound: float, affine: bool = False) -> es.Model:
    endosomes = es.Population("endosomes", max_size=bound)
    r, a = endosomes.size, endosomes[cargo]
    rate = K0 + K1 * (r + endosomes.partner.size) if affine else K0
    start = sum(gaussian(x, 1.5, 0.15) * gaussian(y, 0.5, 0.3) for x, y in ((r, a), (a, r))) / 2
    return es.Model(
        "pure fusion",
        [es.Fusion(endosomes, rate=rate, oversize="block")],
        initial={endosomes: start},
        observables={"count": es.Count(endosomes), "size": es.Total(r), "amount": es.Total(a)},
    )


def general(bound: float) -> es.Model:
    model = pure_fusion(bound)
    endosomes = model.populations["endosomes"]
    r, a, M = endosomes.size, endosomes[cargo], membrane[cargo]
    arrivals = sum(gaussian(x, 0.6, 0.01) * gaussian(y, 0.3, 0.05) for x, y in ((r, a), (a, r)))
    return model.extend(
        processes=[
            es.Endocytosis(endosomes, source=membrane, density=0.1 * M * arrivals),
            es.Degradation(endosomes, rate=20 * sp.Max(r - 5, 0) ** 4 + 1e-5),
            es.Recycling(endosomes, to=membrane, rate=sp.cbrt((1 - r / 10) * (r / 10) ** 2) / 100),
        ],
        initial={M: 20},
    )


def square_grid(model: es.Model, cells: int) -> dict[sp.Expr, es.Axis]:
    """As many cells in the amount as in the size, and the same bound."""
    ((population, coordinates),) = model.coordinates.items()
    return dict.fromkeys(coordinates, es.Axis(cells, population.max_size))
