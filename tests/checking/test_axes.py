"""Arrays whose axes are out of order are noticed, and arrays in order are left alone."""

import re

import numpy as np
import pytest
from scipy import special, stats

import loopit
from loopit import InputError, LoopitWarning
from loopit.loo.axes import check_order

pytestmark = pytest.mark.filterwarnings("error")
DRAWS, N = 400, 120


def fit(model, n=N):
    """y, and the log_lik and cdf of exact posterior draws."""
    rng = np.random.default_rng(1)
    if model in ("binary", "zeros"):
        y = rng.random(n) < (0.5 if model == "binary" else 0)
        law = stats.bernoulli(rng.beta(1 + y.sum(), 1 + n - y.sum(), (DRAWS, 1)))
        return y, law.logpmf(y), law.cdf(y)
    if model in ("shrunk", "saturated"):  # a mean for each observation
        share = 0.5 if model == "shrunk" else 1 - 1e-6
        y = rng.normal(0, (1 - share) ** -0.5, n)
        mu = rng.normal(share * y, share**0.5, (DRAWS, n))
    else:
        y = rng.normal(0, {"good": 1, "narrow": 3, "wide": 0.01}[model], n)
        mu = rng.normal(y.mean(), n**-0.5, (DRAWS, 1))
    return y, -((y - mu) ** 2) / 2, special.ndtr(y - mu)


MISORDERED = [
    (lambda x: x.T, "observations × draws"),
    (lambda x: x.T.reshape(N, 4, -1), "observations × draws"),
    (lambda x: x.T.reshape(N, -1, 4), "observations × draws"),
    (lambda x: x.reshape(-1, 4, N), "draws × chains"),
    (lambda x: x.reshape(4, -1, N), "chains × draws"),
    (lambda x: x.reshape(8, -1, N), "chains × draws"),
]


@pytest.mark.parametrize("model", ["good", "narrow", "binary"])
@pytest.mark.parametrize(("reorder", "named"), MISORDERED)
def test_misordered_arrays_are_refused_with_or_without_y(model, reorder, named):
    y, log_lik, cdf = fit(model)
    log_lik, cdf = reorder(log_lik), reorder(cdf)
    for run in (loopit.loo_pit, loopit.check):
        for known in ({}, {"y": y}):
            with pytest.raises(InputError, match=f"{re.escape(str(log_lik.shape))}.*{named}"):
                run(log_lik=log_lik, cdf=cdf, **known)


@pytest.mark.parametrize("model", ["good", "shrunk"])
@pytest.mark.parametrize(
    ("reorder", "named"),
    [
        (lambda x: x.T.reshape(10, 12, -1), r"moveaxis\(log_lik, 2, 0\)"),
        (lambda x: x.reshape(-1, 4, 10, 12), "draws × chains"),
        (lambda x: x.reshape(-1, 4, N).swapaxes(1, 2), "chains on axis 2"),
    ],
)
def test_further_dimensions_and_strong_dependence_do_not_hide_it(model, reorder, named):
    _, log_lik, cdf = fit(model)
    with pytest.raises(InputError, match=named):
        loopit.loo_pit(reorder(log_lik), cdf=reorder(cdf))


@pytest.mark.parametrize(
    "model", ["good", "narrow", "wide", "binary", "zeros", "shrunk", "saturated"]
)
@pytest.mark.parametrize("shape", [(2,), (2000,), (4, 30), (30, 4), (2, 2), (1, 9), (4, 5, 6)])
def test_arrays_in_order_pass(model, shape):
    _, log_lik, cdf = fit(model, np.prod(shape))
    assert check_order(log_lik.reshape(-1, *shape), cdf.reshape(-1, *shape), None) is None


def test_y_settles_what_the_shape_alone_would_refuse():
    y, log_lik, cdf = fit("good", 200)
    log_lik, cdf = (x[:16].reshape(16, 100, 2) for x in (log_lik, cdf))
    with pytest.raises(InputError, match="give y too"):
        loopit.loo_pit(log_lik, cdf=cdf)
    with pytest.warns(LoopitWarning):  # of the few draws
        assert loopit.loo_pit(log_lik, cdf=cdf, y=y.reshape(100, 2)).pit.shape == (100, 2)


def test_a_square_array_that_y_cannot_settle_is_warned_of():
    y, log_lik, cdf = fit("good", DRAWS)
    check_order(log_lik, cdf, y)
    with pytest.warns(LoopitWarning, match=r"\(400, 400\).*observations × draws"):
        check_order(log_lik.T, cdf.T, y)


class Labelled:
    """What loopit uses of xarray's DataArray, which is no dependency."""

    def __init__(self, values, *dims):
        self.values, self.dims = values, dims

    def __array__(self, dtype=None, copy=None):
        return self.values


def test_named_dimensions_are_believed():
    y, log_lik, cdf = fit("good")
    for dims in (("sample", "obs"), ("draw", "sample")):
        labelled = loopit.loo_pit(Labelled(log_lik, *dims), cdf=Labelled(cdf, *dims))
        np.testing.assert_array_equal(labelled.pit, loopit.loo_pit(log_lik, cdf=cdf).pit)
    with pytest.raises(InputError, match=r"\(400, 120\).*transpose\('sample', ...\)"):
        loopit.loo_pit(Labelled(log_lik, "obs", "sample"), cdf=cdf)
    with pytest.raises(InputError, match=r"mu has shape \(4, 120\).*stack"):
        loopit.check({"mu": Labelled(cdf[:4], "chain", "draw")}, y=y, family="normal(mu, 1)")
    square = cdf[:, :100].reshape(-1, 10, 10)
    with pytest.raises(InputError, match=r"cdf has dimensions .* but log_lik has"):
        loopit.loo_pit(Labelled(square, "draw", "a", "b"), cdf=Labelled(square, "draw", "b", "a"))
