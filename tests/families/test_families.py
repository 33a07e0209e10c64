"""Each named family against Stan's own functions of that name."""

import numpy as np
import pytest
import stanli
from scipy import stats

from loopit.base.types import ALL
from loopit.families.predictive import Predictive
from loopit.families.table import FAMILIES

ARGUMENTS = {
    "normal": (0.3, 1.7),
    "student_t": (4.0, 0.3, 1.7),
    "cauchy": (0.3, 1.7),
    "logistic": (0.3, 1.7),
    "double_exponential": (0.3, 1.7),
    "lognormal": (0.3, 1.7),
    "exponential": (1.7,),
    "gamma": (2.5, 1.7),
    "weibull": (2.5, 1.7),
    "beta": (2.5, 1.7),
    "bernoulli": (0.3,),
    "bernoulli_logit": (0.3,),
    "binomial": (6, 0.3),
    "binomial_logit": (6, 0.3),
    "beta_binomial": (6, 2.5, 1.7),
    "poisson": (1.7,),
    "poisson_log": (0.3,),
    "neg_binomial_2": (2.5, 1.7),
    "neg_binomial_2_log": (0.3, 1.7),
}


@pytest.fixture(scope="module")
def stan():
    """Stan's log masses at 0 and 1, or its log density and CDF at 0.6, by family."""
    lines = []
    for name, arguments in ARGUMENTS.items():
        calls = (
            [("lpmf", 0), ("lpmf", 1)] if FAMILIES[name].discrete else [("lpdf", 0.6), ("cdf", 0.6)]
        )
        pair = ", ".join(f"{name}_{kind}({y} | {str(list(arguments))[1:-1]})" for kind, y in calls)
        lines.append(f"[{pair}]")
    outputs = f"matrix[{len(lines)}, 2] values = [{', '.join(lines)}];"
    model = stanli.bridgestan_model(
        stan_code=f"parameters {{ real x; }} generated quantities {{ {outputs} }}"
    )
    values = model.param_constrain(np.zeros(1), include_gq=True, rng=model.new_rng(1))
    return dict(zip(ARGUMENTS, values[1:].reshape(2, -1).T, strict=True))


@pytest.mark.parametrize("name", FAMILIES)
def test_family_is_stans(stan, name):
    family, arguments = FAMILIES[name], [np.array(float(value)) for value in ARGUMENTS[name]]
    y = np.array([1.0 if family.discrete else 0.6])
    terms = Predictive(family, *(np.full((1, 30), value) for value in arguments)).terms(y, ALL)
    if family.discrete:
        log_lik, cdf = stan[name][1], np.exp(stan[name]).sum()
        assert terms.below == pytest.approx(np.exp(stan[name][0]))
    else:
        log_lik, cdf = stan[name]
    assert terms.log_lik == pytest.approx(log_lik)
    assert terms.randomised(1) == pytest.approx(cdf)
    simulated = Predictive(family, *arguments, shape=(4000, 1)).simulate(
        0, np.random.default_rng(1)
    )
    assert abs(np.mean(simulated <= y) - cdf) < 4 * 0.5 / np.sqrt(4000)


def test_beta_binomial_cdf_over_its_whole_support():
    y, trials = np.array([-1.0, 0, 3, 7, 0, 299, 150]), np.array([7.0, 7, 7, 7, 0, 300, 300])
    a, b = np.array([[0.01], [2.0], [900.0]]), np.array([[0.5], [0.02], [300.0]])
    ours = FAMILIES["beta_binomial"].cdf(y, trials, a, b)
    np.testing.assert_allclose(ours, stats.betabinom.cdf(y, trials, a, b), rtol=1e-9)
