"""The tuned programs against independent fits: textbook programs, and refits without a point."""

import numpy as np
import pytest
from datasets import MODELS, build, pits_of, sample, small_dataset
from integrated_refits import compare
from plain import fit_plainly

from loopit.models.integrated import integrated_predictive
from loopit.stan.fit import Settings

ALL = slice(None)


def assert_same_posterior(ours, theirs, ess):
    """Means, and mean absolute deviations, within 4.5 Monte Carlo errors."""
    centre = theirs.mean(axis=0)
    for a, b in ((ours, theirs), (np.abs(ours - centre), np.abs(theirs - centre))):
        error = np.sqrt(a.var(axis=0) / ess[0] + b.var(axis=0) / ess[1])
        assert np.all(np.abs(a.mean(axis=0) - b.mean(axis=0)) < 4.5 * error)


@pytest.mark.parametrize("name", MODELS)
def test_posterior_with_group_effects_is_the_textbook_programs(name):
    data = small_dataset(name)
    model = build(name, data)
    fit = sample(model, draws=2000)
    settings = Settings(warmup=500, draws=1500, adapt_delta=0.9)
    plain, expected = fit_plainly(name, data, seed=1, settings=settings, k=7)
    ess = min(fit.ess_bulk, fit.ess_tail), min(plain.ess_bulk, plain.ess_tail)
    assert min(ess) > 400
    for variable in {"mu0", "tau", "sigma", "lambda", "beta"} & set(model.monitor):
        assert_same_posterior(fit.draws[variable], plain.draws[variable].squeeze(), ess)
    ours = model.predictive(fit.draws, np.random.default_rng(1)).distribution(ALL, ALL)
    assert_same_posterior(ours.mean(), expected.mean(), ess)
    # The effects' dependence on each other, which their marginals do not show.
    assert_same_posterior(ours.mean().sum(axis=1), expected.mean().sum(axis=1), ess)


@pytest.mark.parametrize("name", ["normal", "binomial", "poisson_regression"])
def test_loo_pit_agrees_with_refits(name):
    data = small_dataset(name, groups=6)
    model, y = build(name, data), data["y"]
    draws = sample(model, draws=4000).draws
    sources = model.predictive(draws, np.random.default_rng(1)), integrated_predictive(model, draws)
    psis, integrated = (pits_of(s, y, np.random.default_rng(2), ["loo_cdf"]) for s in sources)
    jitter = np.random.default_rng(2).random(len(y))

    reliable = psis.pareto_k < 0.7
    assert reliable.mean() > 0.7
    for i in range(len(y)):
        without = build(name, {key: np.delete(values, i, axis=0) for key, values in data.items()})
        refit = sample(without, seed=i + 2)
        rng = np.random.default_rng(i)
        if model.counts:
            frozen = model.predictive(refit.draws, rng).distribution(slice(i, i + 1), ALL)
            cdf = frozen.cdf(y[i] - 1) + jitter[i] * frozen.pmf(y[i])
        else:
            mate = np.flatnonzero(without.data["group"] == data["group"][i])[:1]
            cdf = without.predictive(refit.draws, rng).distribution(mate, ALL).cdf(y[i])
        # The refit's error, and as much again for importance sampling from 4 times the draws.
        error = cdf.std() * np.sqrt(2 / refit.ess_bulk)
        assert integrated.values["loo_cdf"][i] == pytest.approx(cdf.mean(), abs=4.5 * error)
        if reliable[i]:
            assert psis.values["loo_cdf"][i] == pytest.approx(cdf.mean(), abs=4.5 * error)


def test_integrated_pit_agrees_with_refits_where_psis_fails():
    found = compare(limit=6)
    assert len(found["k"]) == 6
    assert np.all(found["k_integrated"] < 0.7)
    assert np.all(np.abs(found["loo_integrated"] - found["refit"]) < 4.5 * found["refit_mcse"])
