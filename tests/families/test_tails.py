"""The log tails against 60-digit arithmetic."""

import mpmath
import numpy as np
import pytest
from scipy.special import log_expit

from loopit.families import tails

LOG_X = [-2000, -700, -30, -2, 0.5, 3, 7, 12]


@pytest.fixture(autouse=True)
def precise():
    with mpmath.workdps(60), np.errstate(all="ignore"):
        yield


@pytest.mark.parametrize("a", [1e-3, 0.5, 1, 7.5, 300, 5000])
def test_gamma(a):
    for log_x in LOG_X:
        x, at = mpmath.exp(log_x), (np.array(float(a)), np.array(float(log_x)))
        small = mpmath.gammainc(a, *((0, x) if x < a else (x,)), regularized=True)
        lower, upper = (small, 1 - small) if x < a else (1 - small, small)
        assert tails.log_gamma_cdf(*at) == pytest.approx(float(mpmath.log(lower)), 1e-13, abs=1e-9)
        assert tails.log_gamma_sf(*at) == pytest.approx(float(mpmath.log(upper)), 1e-13, abs=1e-9)


@pytest.mark.parametrize("a", [1e-3, 2.5, 900, 1e7, 1e9, 1e12])
@pytest.mark.parametrize("b", [1, 4, 60])
def test_beta(a, b):
    """For whole b, the CDF is a negative binomial's sum of b terms."""
    for logit in [-900, -30, -3, 0, 2, 8, 10, 14, 17, 20, 25, 40]:
        x, rest = (1 / (1 + mpmath.exp(side * logit)) for side in (-1, 1))
        lower = x**a * sum(mpmath.rf(a, k) / mpmath.factorial(k) * rest**k for k in range(b))
        p, q, shape = log_expit(float(logit)), log_expit(-float(logit)), np.array(float(a))
        found = tails.log_beta_cdf(shape, b, p, q)
        assert found == pytest.approx(float(mpmath.log(lower)), rel=1e-8, abs=1e-8)
        if 1 - lower > 1e-45:
            found = tails.log_beta_cdf(b, shape, q, p)
            assert found == pytest.approx(float(mpmath.log(1 - lower)), rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("a", [1e-3, 9999, 10_001, 1e15])
def test_rising_factorial(a):
    for n in (0, 0.5, 7, 10**6):
        exact = mpmath.loggamma(mpmath.mpf(a) + n) - mpmath.loggamma(a)
        assert tails.log_rising(np.array(a), n) == pytest.approx(float(exact), rel=1e-10)
