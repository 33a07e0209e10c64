import numpy as np
import pytest
from datasets import MODELS, build, sample, small_dataset
from scipy import integrate, special, stats

from loopit.errors import InputError
from loopit.models.integrated import integrated_predictive
from loopit.predictive import Binomial, Normal, Poisson, Predictive

ALL = slice(None)


def assert_matches(block, frozen, y):
    np.testing.assert_allclose(block.log_lik, frozen.logpmf(y[:, None]), rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(block.mass, frozen.pmf(y[:, None]), rtol=1e-8, atol=1e-250)
    np.testing.assert_allclose(block.below, frozen.cdf(y[:, None] - 1), rtol=1e-8, atol=1e-100)


@pytest.mark.parametrize("trials", [0, 1, 28, 5000])
def test_binomial_agrees_with_scipy_far_into_the_tails(trials):
    y = np.unique(np.linspace(0, trials, 29).astype(int))
    eta = np.tile(np.linspace(-12, 12, 41), (len(y), 1))
    block = Binomial(eta, np.full(len(y), trials)).pointwise(y, ALL)
    assert_matches(block, stats.binom(trials, special.expit(eta)), y)


@pytest.mark.parametrize("spread", [0.02, 0.3, 4])
def test_poisson_agrees_with_scipy_far_into_the_tails(spread):
    y = np.array([0, 1, 2, 9, 60, 399, 400, 401, 900, 20_000])
    eta = np.log(y + 0.5)[:, None] + spread * np.linspace(-2, 2, 41)
    assert_matches(Poisson(eta).pointwise(y, ALL), stats.poisson(np.exp(eta)), y)


def test_normal_agrees_with_the_general_form():
    rng = np.random.default_rng(1)
    mean, sd, y = rng.normal(size=(6, 50)), rng.uniform(0.1, 2, 50), rng.normal(size=6)
    fast = Normal(mean, sd).pointwise(y, slice(2, 5))
    general = Predictive.from_scipy(stats.norm(mean.T, scale=sd[:, None]), 50, 6)
    np.testing.assert_allclose(fast.log_lik, general.pointwise(y, slice(2, 5)).log_lik)
    np.testing.assert_allclose(fast.below, general.pointwise(y, slice(2, 5)).below)


def test_simulated_data_come_from_the_chosen_draw():
    eta = np.tile([0.0, 3.0], (4000, 1))
    rng = np.random.default_rng(1)
    assert Poisson(eta).simulate(1, rng).mean() == pytest.approx(np.exp(3), abs=4 * 0.071)
    assert Binomial(eta, np.full(4000, 28)).simulate(0, rng).mean() == pytest.approx(14, abs=0.17)


def test_a_misshapen_predictive_is_named():
    with pytest.raises(InputError, match=r"shape \(6, 50\)"):
        Predictive.from_scipy(stats.norm(np.zeros((6, 50))), 50, 6)


@pytest.mark.parametrize("name", MODELS)
def test_integrating_the_group_effect_agrees_with_a_fine_grid(name):
    data = small_dataset(name)
    data["y"][0] = 0  # an outlier, and a one-sided likelihood
    model = build(name, data)
    draws = sample(model, draws=50).draws
    block = integrated_predictive(model, draws).pointwise(model.y, ALL)
    a = np.linspace(-15, 15, 12001)[:, None]
    for s in (3, 120):
        offset = np.zeros(len(model.y))
        if name == "gamm":
            offset = model.smooth.basis @ draws["coef"][s]
        elif "design" in data:
            offset = data["design"] @ draws["beta"][s]
        for i in range(6):
            rows = np.flatnonzero(data["group"] == data["group"][i])
            eta, y = a + offset[rows], data["y"][rows]
            if not model.counts:
                family = stats.norm(eta, draws["sigma"][s])
            elif model.binomial:
                family = stats.binom(data["trials"][rows], special.expit(eta))
            else:
                family = stats.poisson(np.exp(eta))
            density = family.pmf(y) if model.counts else family.pdf(y)
            weight = stats.norm.pdf(a[:, 0], draws["mu0"][s], draws["tau"][s])
            weight *= density[:, rows != i].prod(axis=1)
            weight /= integrate.trapezoid(weight)
            below = family.cdf(y - model.counts)[:, rows == i][:, 0]
            expected = integrate.trapezoid(weight * density[:, rows == i][:, 0])
            assert block.log_lik[i, s] == pytest.approx(np.log(expected), abs=1e-3)
            assert block.below[i, s] == pytest.approx(integrate.trapezoid(weight * below), abs=1e-4)
