"""Far tails, the edges of the support, and arguments at or past their limits."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats
from written_families import assert_uniform_on_own_draws, evaluate

FAR_OUT = {
    "normal(0, 1) T[50, ]": (50, 50.02),
    "normal(0, 1) T[-301, -300]": (-300.004, -300),
    "student_t(400, 0, 1) T[90, ]": (90, 90.3),
    "gamma(3, 2) T[900, ]": (900, 900.5),
    "gamma(5000, 1) T[, 2000]": (1999, 2000),
    "inv_gamma(3, 2) T[, 0.001]": (0.0009995, 0.001),
    "beta(2000, 900) T[, 0.1]": (0.09995, 0.1),
    "beta(2, 900) T[0.8, ]": (0.8, 0.8002),
    "weibull(3, 1) T[20, ]": (20, 20.001),
    "lognormal(0, 0.1) T[200, ]": (200, 200.3),
    "gumbel(0, 1) T[900, ]": (900, 901),
    "skew_normal(0, 1, 8) T[, -1]": (-1.01, -1),
    "skew_normal(0, 1, 8) T[60, ]": (60, 60.02),
    "skew_normal(0, 1, -1e7) T[1e-8, ]": (1e-8, 1e-7),
    "exp_mod_normal(0, 1, 2) T[, -50]": (-50.02, -50),
    "exp_mod_normal(0, 1, 1e6) T[9, ]": (9, 9.1),
    "inv_gaussian(1, 3000) T[2, ]": (2, 2.001),
    "von_mises(2, 900) T[-1, 0]": (-0.001, 0),
    "mixture(0.5, normal(-20, 1), normal(20, 1)) T[-1, 1]": (-1, 0),
    "von_mises(2.9, 3)": (-3, 1),
    "von_mises(-8, 0.3)": (-2, 3),
    "von_mises(3.13, 5000)": (-3.14, 3.12),
    "von_mises(1, 0)": (-1, 2),
}
FAR_COUNTS = {
    "poisson(1) T[500, ]": range(500, 520),
    "poisson(5000) T[, 900]": range(870, 901),
    "poisson_log(-800) T[1, ]": range(1, 4),
    "poisson_log(12) T[, 2]": range(3),
    "binomial(2000, 0.01) T[900, ]": range(900, 920),
    "binomial_logit(9, 800) T[, 3]": range(4),
    "binomial_logit(9, -800) T[3, ]": range(3, 10),
    "neg_binomial_2(1, 5) T[900, ]": range(900, 930),
    "neg_binomial_2(3000, 1e13) T[, 100]": range(80, 101),
    "neg_binomial_2_log(800, 0.001) T[, 5]": range(6),
    "neg_binomial_2_log(-800, 2) T[1, ]": range(1, 4),
    "beta_binomial(90, 2, 5e6) T[80, ]": range(80, 91),
    "hypergeometric(90, 1e6, 100) T[, 9]": range(10),
    "beta_neg_binomial(3, 40, 2) T[60, ]": range(60, 260),
    "ordered_probit(90, [-1, 0, 0.01]) T[, 3]": range(1, 4),
    "ordered_logistic(-900, [-1, 0, 1]) T[2, ]": range(2, 5),
    "categorical_logit([900, 0, 1, -900]) T[2, ]": range(2, 5),
}
LIMITS = [
    *("bernoulli(0)", "bernoulli(1)", "binomial(7, 0)", "binomial(7, 1)", "binomial(0, 0.3)"),
    *("poisson(0)", "poisson_log(-inf)", "poisson_log(25)", "bernoulli_logit(800)"),
    *("binomial_logit(7, -800)", "binomial(1e9, 1e-9)", "neg_binomial_2(4, 1e300)"),
    *("neg_binomial_2(4, 0.01)", "beta_binomial(9, 1e14, 2e14)", "discrete_range(3, 3)"),
    *("categorical([0, 0.4, 0, 0.6, 0])", "student_t(1e300, 0, 1)", "student_t(0.1, 0, 1)"),
    *("gamma(0.03, 1)", "gamma(1e9, 1)", "beta(1e10, 3)", "von_mises(3, 1e8)"),
    *("zero_inflated_poisson(3, 0)", "zero_inflated_poisson(3, 1)", "hurdle_gamma(2, 1, 0)"),
    *("hurdle_poisson_log_logit(-800, -800)", "hurdle_lognormal(0, 1, 1)"),
]


@pytest.mark.parametrize(("text", "ends"), FAR_OUT.items())
def test_the_cdf_is_the_integral_of_the_density(text, ends):
    y = np.linspace(*ends, 4001)
    log_lik, below, _ = evaluate(text, y)
    assert below[-1] - below[0] > 0.2
    area = integrate.simpson(np.exp(log_lik), x=y)
    assert below[-1] - below[0] == pytest.approx(area, rel=1e-5)


@pytest.mark.parametrize(("text", "counts"), FAR_COUNTS.items())
def test_the_cdf_is_the_sum_of_the_masses(text, counts):
    _, below, mass = evaluate(text, counts)
    assert mass.sum() == pytest.approx(1, abs=1e-8)
    assert below + mass == pytest.approx(np.cumsum(mass), abs=1e-8)


@pytest.mark.parametrize("text", [*FAR_OUT, *FAR_COUNTS, *LIMITS])
def test_pits_are_uniform_on_own_draws(text):
    assert_uniform_on_own_draws(text, n=500)


@pytest.mark.parametrize("phi", [1e12, 1e17, 1e300])
def test_a_negative_binomial_of_huge_phi_is_poisson(phi):
    y = np.array([0, 1, 7, 30])
    log_lik, below, _ = evaluate(f"neg_binomial_2(7.5, {phi})", y)
    assert log_lik == pytest.approx(stats.poisson.logpmf(y, 7.5), abs=1e-8)
    assert below == pytest.approx(stats.poisson.cdf(y - 1, 7.5), rel=1e-8)


@pytest.mark.parametrize(
    ("text", "y", "expected"),
    [
        ("bernoulli_logit(800)", 0, (-800, 0, 0)),
        ("binomial_logit(3, -800)", 3, (-2400, 1, 0)),
        ("binomial(3, 1)", 3, (0, 0, 1)),
        ("poisson(0)", 0, (0, 0, 1)),
        ("poisson_log(-800)", 1, (-800, 1, 0)),
        ("lognormal(800, 100)", 1, (stats.norm.logpdf(0, 800, 100), special.ndtr(-8), 0)),
        ("exponential(2)", 0, (math.log(2), 0, 0)),
        ("pareto(2, 3)", 2, (math.log(1.5), 0, 0)),
        ("uniform(1, 3)", 3, (-math.log(2), 1, 0)),
        ("beta(2, 1)", 1, (math.log(2), 1, 0)),
        ("von_mises(1, 0)", 1.5 * math.pi, (-math.log(math.tau), 0.25, 0)),
    ],
)
def test_values_at_the_edges(text, y, expected):
    for draws in (1, 30):
        assert np.ravel(evaluate(text, y, draws)) == pytest.approx(expected, rel=1e-9, abs=1e-300)


@pytest.mark.parametrize(
    ("text", "y"),
    [
        *[("normal(0, -1)", 0), ("normal(0, 0)", 0), ("gamma(-1.5, 1)", 1), ("uniform(2, 1)", 1.5)],
        *[("binomial(2.5, 0.5)", 1), ("binomial(3, 1.1)", 3), ("bernoulli(-0.1)", 0)],
        *[("poisson(-1)", 0), ("neg_binomial_2(-1, -2)", 0), ("hypergeometric(9, 2, 2)", 2)],
        *[("categorical([0.5, 0.6])", 1), ("ordered_logistic(0, [1, 0, 2])", 1)],
        *[("hurdle_poisson(2, 1.2)", 0), ("hurdle_gamma(-1, 1, 0.5)", 0), ("rayleigh(-1)", 1)],
        *[("normal(0, 1) T[2, 1]", 1.5), ("mixture(0.5, normal(0, 1), 0.6, normal(1, 1))", 0)],
        *[("censored(normal(0, 1), 3)", 0), ("censored(normal(0, 1), 2)", 0)],
        *[("censored(normal(0, 1), 2, -1)", 0), ("left_censored(normal(0, 1), -1)", 0)],
    ],
)
def test_invalid_arguments_give_nan(text, y):
    for draws in (1, 30):
        assert np.isnan(evaluate(text, y, draws)[0])


@pytest.mark.parametrize(
    ("text", "y"),
    [
        *[("gamma(1, 1)", -1), ("lognormal(0, 1)", 0), ("beta(1, 1)", 1.1), ("pareto(2, 1)", 1)],
        *[("poisson(2)", -1), ("poisson(2)", 1.5), ("poisson(0)", 1), ("binomial(3, 0.5)", 4)],
        *[("bernoulli(0.5)", 2), ("bernoulli(1)", 0), ("beta_binomial(3, 1, 1)", 4)],
        *[("categorical([0.5, 0.5])", 0), ("ordered_probit(0, [0, 1])", 4)],
        *[("normal(0, 1) T[0, ]", -0.1), ("poisson(2) T[1, 4]", 5), ("hurdle_gamma(1, 1, 0)", 0)],
        *[("gen_extreme_value(0, 1, -0.5)", 3), ("censored(binomial(3, 0.5), 1)", 3)],
    ],
)
def test_an_impossible_observation_has_no_likelihood(text, y):
    for draws in (1, 30):
        assert evaluate(text, y, draws)[0] == -np.inf
