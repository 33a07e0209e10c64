"""Regressions of many families and sizes, drawn at random, for benchmarks/false_alarms.py.

Their draws come from a normal approximation at the posterior's mode, so each takes a moment.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import optimize, stats
from scipy.special import expit, ndtr

Arrays = dict[str, Any]


class Law:
    """One of SciPy's distributions, with a chance ``zeros`` of giving 0 instead."""

    def __init__(self, family: Any, *arguments: Any, zeros: Any = None) -> None:
        self.family, self.arguments, self.zeros = family, arguments, zeros
        self.counts = hasattr(family, "pmf")

    def log_lik(self, y: Any) -> Any:
        own = (self.family.logpmf if self.counts else self.family.logpdf)(y, *self.arguments)
        if self.zeros is None:
            return own
        own = own + np.log1p(-self.zeros)
        return np.where(y == 0, np.logaddexp(np.log(self.zeros), own), own)

    def cdf(self, y: Any) -> Any:
        own = self.family.cdf(y, *self.arguments)
        return own if self.zeros is None else (y >= 0) * self.zeros + (1 - self.zeros) * own

    def draw(self, shape: Any, rng: np.random.Generator) -> Any:
        own = self.family.rvs(*self.arguments, size=shape, random_state=rng).astype(float)
        return own if self.zeros is None else own * (rng.random(shape) > self.zeros)


#: By support, each family given a linear predictor and one more parameter. Both are near 0.
FAMILIES: dict[str, dict[str, Callable[[Any, Any], Law]]] = {
    "real": {
        "normal": lambda eta, b: Law(stats.norm, eta, np.exp(b)),
        "normal of known scale": lambda eta, b: Law(stats.norm, eta, 0.4),
        "student_t": lambda eta, b: Law(stats.t, 4, eta, np.exp(b)),
        "cauchy": lambda eta, b: Law(stats.cauchy, eta, np.exp(b)),
        "logistic": lambda eta, b: Law(stats.logistic, eta, np.exp(b)),
        "laplace": lambda eta, b: Law(stats.laplace, eta, np.exp(b)),
        "volatility": lambda eta, b: Law(stats.norm, b, np.exp(eta)),
    },
    "positive": {
        "lognormal": lambda eta, b: Law(stats.lognorm, np.exp(b), 0, np.exp(eta)),
        "exponential": lambda eta, b: Law(stats.expon, 0, np.exp(eta)),
        "gamma": lambda eta, b: Law(stats.gamma, 2 * np.exp(b), 0, np.exp(eta - b)),
        "weibull": lambda eta, b: Law(stats.weibull_min, 1.5 * np.exp(b), 0, np.exp(eta)),
        "lomax": lambda eta, b: Law(stats.lomax, 3 * np.exp(b), 0, np.exp(eta)),
    },
    "hurdle": {
        "hurdle": lambda eta, b: Law(stats.lognorm, 0.8, 0, np.exp(eta), zeros=expit(b - 1)),
    },
    "share": {
        "beta": lambda eta, b: Law(stats.beta, *(6 * np.exp(b) * expit(x) for x in (eta, -eta))),
    },
    "count": {
        "poisson": lambda eta, b: Law(stats.poisson, np.exp(1 + eta)),
        "rare counts": lambda eta, b: Law(stats.poisson, np.exp(eta - 1.5)),
        "large counts": lambda eta, b: Law(stats.poisson, np.exp(5 + eta)),
        "neg_binomial": lambda eta, b: Law(stats.nbinom, 2 * np.exp(b), expit(b - 1.5 - eta)),
        "extra zeros": lambda eta, b: Law(stats.poisson, np.exp(1.5 + eta), zeros=expit(b - 1)),
    },
    "binary": {
        "logit": lambda eta, b: Law(stats.bernoulli, expit(2 * eta)),
        "rare probit": lambda eta, b: Law(stats.bernoulli, ndtr(eta - 1.3)),
    },
    "trials": {
        "binomial": lambda eta, b: Law(stats.binom, 12, expit(eta)),
        "guessing": lambda eta, b: Law(stats.binom, 12, 0.25 + 0.7 * expit(2 * eta)),
    },
}


def random_fits(seeds: range) -> Iterator[tuple[str, Arrays]]:
    for seed in seeds:
        with np.errstate(all="ignore"):
            name, arrays = random_fit(seed)
        if all(np.isfinite(values).all() for values in arrays.values()):
            yield name, arrays


def random_fit(seed: int) -> tuple[str, Arrays]:
    """Half are true. The rest have data of another family, a missing predictor or a bad prior."""
    rng = np.random.default_rng(seed)
    choices = [(own, name) for own in FAMILIES.values() for name in own]
    alike, name = choices[seed % len(choices)]
    n = round(np.exp(rng.uniform(np.log(10), np.log(1000))))
    draws = int(rng.choice([100, 400, 1000, 4000] if n < 200 else [100, 400, 1000]))
    columns = int(min(n // 5, rng.choice([0, 1, 3, 10, 30])))
    x = np.eye(columns)[np.arange(n) % columns] if columns and rng.random() < 0.4 else None
    x = rng.normal(size=(n, columns)) / np.sqrt(max(columns, 1)) if x is None else x
    x = np.column_stack([np.ones(n), x])
    flaw = rng.choice(["true"] * 3 + ["family", "predictor", "prior"])
    eta = x @ rng.normal(0, 0.6, columns + 1) + (flaw == "predictor") * rng.normal(size=n)
    source = alike[rng.choice(list(alike)) if flaw == "family" else name]
    y = source(eta, rng.normal(0, 0.4)).draw(n, rng)
    centre, width = (1.0, 0.5 / np.sqrt(n)) if flaw == "prior" else (0.0, 1.0)
    mode, covariance = _approximation(alike[name], x, y, centre, width)
    theta = rng.multivariate_normal(mode, covariance, draws)
    law = alike[name](theta[:, 1:] @ x.T, theta[:, :1])
    arrays = {"y": y, "log_lik": law.log_lik(y), "cdf": law.cdf(y)}
    arrays["y_rep"] = law.draw((draws, n), rng)
    if law.counts or law.zeros is not None:
        arrays["cdf_below"] = law.cdf(y - 1) if law.counts else arrays["cdf"] * (y > 0)
    return f"random {seed}: {name}, {flaw}, {draws} × {n}, {columns} predictors", arrays


def _approximation(family: Any, x: Any, y: Any, centre: float, width: float) -> tuple[Any, Any]:
    """The mode, and the inverse of the expected information there. Each prior is one normal."""
    steps = 1e-4 * np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])[..., None]

    def scores(theta: Any, values: Any) -> tuple[Any, Any]:
        at = family(x @ theta[1:] + steps[0], theta[0] + steps[1]).log_lik(values)
        return at[0], np.column_stack([at[3] - at[4], (at[1] - at[2])[:, None] * x]) / 2e-4

    def loss(theta: Any) -> tuple[float, Any]:
        (log_lik, score), z = scores(theta, y), (theta - centre) / width
        return (z @ z / 2 - log_lik.sum()) / len(y), (z / width - score.sum(axis=0)) / len(y)

    start, rng = np.zeros(1 + x.shape[1]), np.random.default_rng(0)
    mode = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=[(-8, 8)], tol=1e-7).x
    law = family(x @ mode[1:], mode[0])
    score = np.vstack([scores(mode, law.draw(len(y), rng))[1] for _ in range(10)])
    score = score[np.isfinite(score).all(axis=1)]
    return mode, np.linalg.inv(score.T @ score / 10 + np.eye(len(mode)) / width**2)
