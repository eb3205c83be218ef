"""Judges stochastic results by their own standard error."""

import numpy as np
from scipy import stats

import endosim as es

SIGMAS = 4


def sample(model, times, runs=1, scale=1, values=None, seed=1, **settings):
    solver = es.Stochastic(runs, seed, scale, **settings)
    return es.Simulation(model, times, solver).run(values)


def assert_mean(values, expected, rtol=1e-9):
    """Over the last dimension, which is that of the runs. `rtol` is the error of `expected`."""
    values, expected = np.asarray(values, dtype=float), np.asarray(expected, dtype=float)
    mean, error = values.mean(axis=-1), stats.sem(values, axis=-1)
    allowed = SIGMAS * error + rtol * np.abs(expected)
    assert (np.abs(mean - expected) <= allowed).all(), f"{mean} ± {error} is not {expected}"


def assert_spread(values, expected):
    values = np.asarray(values)
    assert_mean((values - values.mean(axis=-1, keepdims=True)) ** 2, np.square(expected))


def assert_law(values, law):
    """A test of fit to a SciPy distribution, or to the chances of 0, 1, 2, …"""
    values = np.asarray(values).ravel()
    if hasattr(law, "pdf"):
        assert stats.kstest(values, law.cdf).pvalue > 1e-4
        return
    counts = np.bincount(values.astype(int), minlength=0 if hasattr(law, "pmf") else len(law))
    assert (values == values.astype(int)).all()
    chances = law.pmf(np.arange(len(counts))) if hasattr(law, "pmf") else np.asarray(law)
    expected = len(values) * chances
    assert not counts[expected == 0].any()
    common = expected >= 10
    seen, expected = counts[common], expected[common]
    rest = max(len(values) - expected.sum(), 1)
    square = ((seen - expected) ** 2 / expected).sum() + (seen.sum() - expected.sum()) ** 2 / rest
    assert stats.chi2.sf(square, common.sum()) > 1e-4


def assert_conserved(result):
    for name in result.model.species:
        ledger = result.ledger(name)
        assert abs(ledger.residual).max() <= 1e-10 * abs(ledger).max().max()
