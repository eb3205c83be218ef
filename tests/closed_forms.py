"""Exact solutions that start from f = exp(−x), or exp(−x − y), and the error against them."""

import numpy as np
from scipy.special import gammaln, ive


def constant_kernel(t, x):
    count = 2 / (2 + t)
    return count**2 * np.exp(-count * x)


def additive_kernel(t, x):
    reached = 1 - np.exp(-t)
    z = 2 * np.maximum(x, 1e-12) * np.sqrt(reached)
    return (1 - reached) * np.exp(z - (1 + reached) * x) * 2 * ive(1, z) / z


def product_kernel(t, x):
    k = np.arange(400)[:, None]
    logs = k * np.log(t * np.maximum(x, 1e-12) ** 3) - gammaln(k + 2) - gammaln(2 * k + 2)
    return np.exp(logs - (1 + t) * x).sum(axis=0)


def constant_kernel_2d(t, x, y):
    count = 2 / (2 + t)
    z = 2 * np.sqrt((1 - count) * x * y)
    return count**2 * np.exp(z - x - y) * ive(0, z)


def constant_kernel_with_growth(t, x, growth):
    stretch = np.exp(growth * t)
    return constant_kernel(t, x / stretch) / stretch


def uniform_fission(t, x):
    return (1 + t) ** 2 * np.exp(-(1 + t) * x)


def relative_error(density, exact, weight=lambda *_: 1):
    """The relative L¹ error of a density at one time, whose coordinates go to both functions."""
    points = np.meshgrid(*(density[name].values for name in density.dims), indexing="ij")
    truth = density.copy(data=exact(*points))
    error, size = (abs(part) * weight(*points) for part in (density - truth, truth))
    return float(error.integrate(density.dims) / size.integrate(density.dims))


def observed_order(errors):
    """The lowest order seen along a list of errors, each on cells half as wide as the last."""
    return np.log2(np.array(errors[:-1]) / errors[1:]).min()
