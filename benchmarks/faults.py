"""Ways to spoil a fit's arrays, and ways to change them that must raise no alarm."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import norm

Arrays = dict[str, Any]
Change = Callable[[Arrays, np.random.Generator], Arrays]


def _log_lik(change: Callable[[Any], Any]) -> Change:
    return lambda fit, rng: {"log_lik": change(fit["log_lik"])}


def _y_rep(change: Callable[[Any], Any]) -> Change:
    return lambda fit, rng: {"y_rep": change(fit["y_rep"])}


def _saved(fit: Arrays, rng: np.random.Generator) -> Arrays:
    def six_digits(x: Any) -> Any:
        unit = 10.0 ** (5 - np.floor(np.log10(np.maximum(np.abs(x), 1e-200))))
        return np.rint(x * unit) / unit

    return {name: six_digits(values) for name, values in fit.items()}


def _masked(fit: Arrays, rng: np.random.Generator) -> Arrays:
    return {"log_lik": np.where(np.arange(len(fit["y"])) % 20, fit["log_lik"], 0)}


def _censored(fit: Arrays, rng: np.random.Generator) -> Arrays:
    chosen = (rng.random(len(fit["y"])) < 0.2) & (fit["cdf"].max(axis=0) < 1)
    return {"log_lik": np.log1p(-fit["cdf"], out=fit["log_lik"].copy(), where=chosen)}


def _mean(fit: Arrays, rng: np.random.Generator) -> Arrays:
    """The mean of the normal distribution that has this density and CDF at y."""
    z = norm.ppf(np.clip(fit["cdf"], 1e-12, 1 - 1e-12))
    scale = np.exp(np.minimum(norm.logpdf(z) - fit["log_lik"], 20))
    return {} if "cdf_below" in fit else {"y_rep": fit["y"] - z * scale}


def _rounded(fit: Arrays, rng: np.random.Generator) -> Arrays:
    step = np.median(fit["y_rep"].std(axis=0))
    return {} if "cdf_below" in fit else {"y": np.rint(fit["y"] / step) * step}


def _no_foot(fit: Arrays, rng: np.random.Generator) -> Arrays:
    return {"cdf_below": 0 * fit["cdf"]} if "cdf_below" in fit else {}


def _blank(part: Any) -> Change:
    def change(fit: Arrays, rng: np.random.Generator) -> Arrays:
        y_rep = fit["y_rep"].copy()
        y_rep[part(fit)] = 0
        return {"y_rep": y_rep}

    return change


def _resampled(fit: Arrays, rng: np.random.Generator) -> Arrays:
    return {"y_rep": rng.choice(fit["y"], fit["y_rep"].shape)}


def _truncated(fit: Arrays, rng: np.random.Generator) -> Arrays:
    """The lowest quarter of y is dropped, and log_lik allows for it by y_rep's share above."""
    bound = np.quantile(fit["y"], 0.25, method="lower")
    above = (fit["y_rep"] > bound).mean(axis=0)
    if (kept := (fit["y"] > bound) & (above > 0)).sum() < 5 or np.ptp(fit["y"][kept]) == 0:
        return {}
    rest = {name: values[..., kept] for name, values in fit.items()}
    return rest | {"log_lik": rest["log_lik"] - np.log(above[kept])}


def _more_zeros(fit: Arrays, rng: np.random.Generator) -> Arrays:
    """A quarter of the counts are made 0, which log_lik allows for and y_rep does not."""
    if "cdf_below" not in fit or fit["y"].max() <= 1:
        return {}
    y = fit["y"] * (rng.random(len(fit["y"])) > 0.25)
    at_zero = np.where(fit["y"] == 0, np.exp(fit["log_lik"]), (fit["y_rep"] == 0).mean(axis=0))
    log_lik = np.where(y == 0, np.log(0.25 + 0.75 * at_zero), fit["log_lik"] + np.log(0.75))
    return {"y": y, "log_lik": log_lik}


def _density(fit: Arrays, rng: np.random.Generator) -> Arrays:
    return {} if "cdf_below" in fit else {"cdf": np.exp(fit["log_lik"])}


def _interleaved(x: Any) -> Any:
    return x.reshape(4, len(x) // 4, -1).swapaxes(0, 1).reshape(x.shape)


HARMLESS: dict[str, Change] = {
    "as computed": lambda fit, rng: {},
    "six digits": _saved,
    "constants dropped": lambda fit, rng: {
        "log_lik": fit["log_lik"] + rng.normal(3, 3, len(fit["y"]))
    },
    "400 draws": lambda fit, rng: {name: x[:400] for name, x in fit.items() if name != "y"},
}
#: Each fault, and the forms of input that can have it. One that does not apply changes nothing.
FAULTS: dict[str, tuple[Change, tuple[str, ...]]] = {
    "y_rep copies y": (lambda fit, rng: {"y_rep": fit["y"] + 0 * fit["y_rep"]}, ("draws", "both")),
    "y_rep is 10 times too large": (_y_rep(lambda x: 10 * x), ("draws", "both")),
    "y_rep is 1 too high": (_y_rep(lambda x: x + 1), ("draws", "both")),
    "y_rep's observations are shuffled": (
        lambda fit, rng: {"y_rep": rng.permutation(fit["y_rep"], axis=1)},
        ("draws", "both"),
    ),
    "y_rep is the mean": (_mean, ("draws", "both")),
    "y is rounded to a standard deviation": (_rounded, ("draws",)),
    "cdf_below is 0": (_no_foot, ("CDFs", "both")),
    "y is sorted": (lambda fit, rng: {"y": np.sort(fit["y"])}, ("draws", "both")),
    **{
        name: (change, ("CDFs", "draws", "both"))
        for name, change in {
            "log_lik is negated": _log_lik(np.negative),
            "log_lik is doubled": _log_lik(lambda x: 2 * x),
            "log_lik is to base 10": _log_lik(lambda x: x / np.log(10)),
            "log_lik is exponentiated": _log_lik(np.exp),
            "log_lik is y_rep": lambda fit, rng: {"log_lik": fit["y_rep"]},
            "log_lik's chains are interleaved": _log_lik(_interleaved),
            "log_lik's observations are reversed": _log_lik(lambda x: x[:, ::-1]),
            "5% are masked": _masked,
            "20% are right-censored": _censored,
        }.items()
    },
    "A chain of y_rep is 0": (_blank(lambda fit: slice(len(fit["y_rep"]) // 4)), ("draws", "both")),
    "The greatest y's y_rep is 0": (_blank(lambda fit: (..., fit["y"].argmax())), ("draws",)),
    "y_rep is resampled from y": (_resampled, ("draws", "both")),
    "y_rep lacks a truncation": (_truncated, ("draws",)),
    "y_rep lacks extra zeros": (_more_zeros, ("draws",)),
    "cdf is the density": (_density, ("CDFs", "both")),
}
FORMS = {
    "CDFs": ("log_lik", "y", "cdf", "cdf_below"),
    "draws": ("log_lik", "y", "y_rep"),
    "both": ("log_lik", "y", "cdf", "cdf_below", "y_rep"),
}
