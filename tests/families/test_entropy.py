import numpy as np
import pytest
from scipy import integrate, special, stats

from loopit import InputError, entropy_gap

QUANTILES = (np.arange(2000)[:, None] + 0.5) / 2000


def test_normal_mixture_is_a_wider_normal():
    spread = np.array([0, 0.2, 1, 2])
    gap = entropy_gap(stats.norm(5 + spread * special.ndtri(QUANTILES), 1), stats.norm(5, 1))
    np.testing.assert_allclose(gap, np.log1p(spread**2) / 2, atol=1e-3)


def test_gamma_mixture_of_poissons_is_negative_binomial():
    rate = stats.gamma.ppf(QUANTILES, 10, scale=[0.1, 2])
    expected = stats.nbinom(10, [1 / 1.1, 1 / 3]).entropy() - stats.poisson([1, 20]).entropy()
    gap = entropy_gap(stats.poisson(rate), stats.poisson([1, 20]))
    np.testing.assert_allclose(gap, expected, atol=1e-3)


def test_heavy_tails_against_adaptive_quadrature():
    mixture = stats.t(3, np.array([[-1.0], [0], [2]]))
    entropy = integrate.quad(lambda y: special.entr(mixture.pdf(y).mean()), -np.inf, np.inf)[0]
    assert entropy_gap(mixture, stats.t(3)) == pytest.approx(
        entropy - stats.t(3).entropy(), abs=1e-3
    )


@pytest.mark.parametrize(
    ("predictive", "plug_in", "message"),
    [
        (np.zeros((3, 2)), stats.norm(), "frozen SciPy"),
        (stats.norm(np.zeros(3)), stats.norm(), "draws × observations"),
        (stats.norm(np.zeros((3, 2))), stats.norm(np.zeros(3)), "each of 2 observations"),
        (stats.norm(np.zeros((3, 2)), [1, -1]), stats.norm(), "observation 2"),
    ],
)
def test_bad_input(predictive, plug_in, message):
    with pytest.raises(InputError, match=message):
        entropy_gap(predictive, plug_in)
