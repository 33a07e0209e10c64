"""The exact envelope, the simulated one, and calibrated p-values."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from loopit import InputError, LoopitWarning, calibrated_pvalue, envelope, simulated_envelope
from loopit.uniformity.scores import SCORES, threshold


def leaves(band, u):
    ecdf = np.array([np.searchsorted(row, band.z, side="right") for row in np.sort(u)]) / band.n
    return ((ecdf < band.lower) | (ecdf > band.upper)).any(axis=1)


def independent(rng, samples, n):
    return rng.random((samples, n))


def dependent(rng, samples, n):
    """PITs of studentised residuals in groups of five, whose ECDF hugs the diagonal."""
    y = rng.normal(size=(samples, n // 5, 5))
    residuals = (y - y.mean(axis=2, keepdims=True)).reshape(samples, n)
    return special.ndtr(residuals / residuals.std(axis=1, keepdims=True))


@pytest.mark.parametrize(("n", "published"), [(100, 0.00405), (200, 0.00279), (500, 0.00189)])
def test_gamma_agrees_with_the_authors(n, published):
    assert envelope(n).gamma == pytest.approx(published, rel=0.02)


@pytest.mark.parametrize(
    ("n", "alpha", "points"), [(1, 0.05, 1), (10, 0.5, 10), (250, 0.01, 250), (100_000, 0.05, 20)]
)
def test_limits_are_binomial_quantiles(n, alpha, points):
    band = envelope(n, alpha, points=points)
    assert_allclose(band.z, np.linspace(0, 1, points + 1)[1:])
    assert_allclose(n * band.lower, stats.binom.ppf(band.gamma / 2, n, band.z))
    assert_allclose(n * band.upper, stats.binom.ppf(1 - band.gamma / 2, n, band.z))


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.3])
def test_coverage_is_exact_and_the_closest_possible(alpha):
    n, band = 6, envelope(6, alpha)
    cells = np.array(list(itertools.product(range(n), repeat=n)))
    counts = (cells[:, :, None] <= np.arange(n)).sum(axis=1)
    counts, ways = np.unique(counts, axis=0, return_counts=True)

    def coverage(gamma):
        lower, upper = stats.binom.ppf([[gamma / 2], [1 - gamma / 2]], n, band.z)
        return ways[((counts >= lower) & (counts <= upper)).all(axis=1)].sum() / n**n

    assert band.coverage == pytest.approx(coverage(band.gamma), abs=1e-12)
    best = min(abs(coverage(gamma) - 1 + alpha) for gamma in np.geomspace(1e-4, 0.99, 200))
    assert abs(band.coverage - 1 + alpha) == pytest.approx(best, abs=1e-12)


@pytest.mark.parametrize(("n", "points", "samples"), [(100, None, 20_000), (1000, 25, 4000)])
def test_coverage_is_95_per_cent_by_simulation(n, points, samples):
    u = independent(np.random.default_rng(1), samples, n)
    rate = leaves(envelope(n, points=points), u).mean()
    assert rate == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / samples))


@pytest.mark.parametrize("n", [4, 100, 300])
@pytest.mark.parametrize("alpha", [0.05, 0.4])
def test_the_score_rejects_exactly_when_the_ecdf_leaves(n, alpha):
    u = np.sort(independent(np.random.default_rng(2), 300, n))
    u[:100] = np.ceil(u[:100] * n) / n  # on the grid itself
    rejected = SCORES["envelope"](u) < threshold("envelope", n, alpha)
    assert 0 < rejected.sum() < len(u)
    assert_array_equal(rejected, leaves(envelope(n, alpha), u))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: envelope(0), "n must be a whole number"),
        (lambda: envelope(10.5), "n must be a whole number"),
        (lambda: envelope(10, 5), "alpha must be"),
        (lambda: envelope(100_000), "limited to 10,000 points.*points=1000"),
        (lambda: envelope(10**7, points=10), "limited to n = 1,000,000"),
        (lambda: threshold("potc", 10, 0.05), "no test named 'potc'"),
        (lambda: calibrated_pvalue(0.1, []), "list of simulated scores"),
        (lambda: calibrated_pvalue(0.1, [0.2, np.nan]), "simulated score at index 1 is NaN"),
        (lambda: calibrated_pvalue(np.nan, [0.2]), "observed score"),
        (lambda: simulated_envelope([0.1, 0.2, 0.3]), "at least 3 rows"),
        (lambda: simulated_envelope(np.full((39, 5), 0.5)).pvalue([0.5] * 6), "for 5 PIT values"),
    ],
)
def test_unusable_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_calibrated_pvalue_counts_ties_against_rejection():
    p = calibrated_pvalue([[0.0, 0.1], [0.25, 1.0]], [0.3, 0.1, 0.1, 0.2])
    assert_array_equal(p, np.array([[1, 3], [4, 5]]) / 5)


@pytest.mark.parametrize("draw", [independent, dependent])
@pytest.mark.parametrize("simulations", [39, 199])
def test_the_simulated_envelope_has_its_size(draw, simulations):
    rng, n, repeats = np.random.default_rng(3), 50, 1500 if simulations == 39 else 300
    rejected = []
    for _ in range(repeats):
        u = draw(rng, simulations + 1, n)
        rejected.append(simulated_envelope(u[1:]).pvalue(u[0]) <= 0.05)
    assert np.mean(rejected) == pytest.approx(0.05, abs=3.5 * np.sqrt(0.05 * 0.95 / repeats))


@pytest.mark.parametrize(("n", "simulations"), [(5, 19), (50, 39), (250, 200)])
@pytest.mark.parametrize("alpha", [0.05, 0.29])
def test_the_simulated_pvalue_rejects_exactly_when_the_ecdf_leaves(n, simulations, alpha):
    rng = np.random.default_rng(4)
    simulated, u = dependent(rng, simulations, n), independent(rng, 500, n)
    band = simulated_envelope(simulated, alpha)
    rejected = band.pvalue(u) <= alpha
    assert 0 < rejected.sum() < len(u)
    assert_array_equal(rejected, leaves(band, u))


def test_dependence_narrows_the_simulated_envelope():
    band = simulated_envelope(dependent(np.random.default_rng(5), 999, 100))
    exact = envelope(100)
    assert (band.upper - band.lower).max() < 0.8 * (exact.upper - exact.lower).max()


def test_too_few_simulations_give_a_band_that_holds_everything():
    with pytest.warns(LoopitWarning, match="At least 19"):
        band = simulated_envelope(independent(np.random.default_rng(6), 18, 20))
    assert (band.lower == 0).all() and (band.upper == 1).all()
