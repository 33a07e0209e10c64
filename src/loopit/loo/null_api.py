"""Null samples of LOO-PITs from posterior draws."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from loopit.base.errors import InputError
from loopit.base.types import Floats
from loopit.base.validate import as_count, warn
from loopit.loo.axes import check_labels, check_names, check_order
from loopit.loo.null_law import LEAST_DRAWS, LEAST_OBSERVATIONS, has_null_law, null_law
from loopit.loo.null_tests import doubts
from loopit.loo.pointwise import MAX_VALUES, check_size, from_arrays, numeric


def null_pits(
    cdf: ArrayLike,
    cdf_below: ArrayLike | None = None,
    *,
    size: int = 999,
    rng: np.random.Generator | int | None = None,
) -> Floats:
    """Samples of the LOO-PITs that a true model would give, as size × observations.

    They have the dependence that fitting the model causes, and need no refit: at one posterior
    draw a true model's scores Φ⁻¹(F(y_i | θ)) are independent and standard normal, so their
    posterior means have covariance I − H, where H is their covariance over draws. The method is
    loopit's own. Time and memory grow linearly in the number of observations.

    Parameters
    ----------
    cdf
        P(Y ≤ y_i | θ_s), as draws × observations, chain after chain. Observations with several
        dimensions are flattened in row-major order.
    cdf_below
        For discrete data, P(Y < y_i | θ_s).
    size
        The number of samples. The smallest p-value that they can give is 1 / (size + 1).
    rng
        A generator or seed. None gives different values on each call.

    Warns with :class:`~loopit.LoopitWarning` where the samples cannot be trusted: with few
    effective draws, or nearly as many parameters as observations.

    Examples
    --------
    >>> from scipy.stats import norm
    >>> from loopit import calibrated_pvalue, loo_pit, pot_c
    >>> rng = np.random.default_rng(1)
    >>> y = rng.uniform(-1, 1, size=100)
    >>> mu = rng.normal(y.mean(), 0.1, size=(2000, 1))
    >>> pit = loo_pit(norm.logpdf(y, mu), cdf=norm.cdf(y, mu)).pit
    >>> null = null_pits(norm.cdf(y, mu), rng=rng)
    >>> calibrated_pvalue(pot_c(pit).pvalue, pot_c(null).pvalue)
    0.001
    """
    size = as_count(size, "size")
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"rng must be a NumPy Generator, a whole number of at least 0 or None, not {rng!r}"
        ) from error
    check_names({"cdf": cdf, "cdf_below": cdf_below})
    shape = numeric(cdf, "cdf").shape
    if len(shape) < 2 or 0 in shape:
        raise InputError(f"cdf must be draws × observations, and not empty, but has shape {shape}")
    check_size("cdf", shape)
    if cdf_below is not None and (other := numeric(cdf_below, "cdf_below").shape) != shape:
        raise InputError(f"cdf_below has shape {other}, but cdf has shape {shape}")
    check_labels({"cdf": cdf, "cdf_below": cdf_below})
    with _about_cdf():
        check_order(cdf, cdf, None)
    fit = from_arrays(np.broadcast_to(0.0, shape), None, cdf=cdf, cdf_below=cdf_below)
    if not has_null_law(fit):
        raise InputError(
            f"null PITs need at least {LEAST_DRAWS} draws and {LEAST_OBSERVATIONS} observations, "
            f"but cdf has {fit.draws} draws of {fit.n}"
        )
    if size * fit.n > MAX_VALUES:
        raise InputError(
            f"{size:,} samples of {fit.n:,} PITs are past the limit of {MAX_VALUES:,} values; "
            "lower size"
        )
    with _about_cdf():
        law = null_law(fit, generator)
    for message in doubts(law):
        warn(message)
    pits, done = np.empty((size, fit.n)), 0
    for block in law.samples(size, generator):
        pits[done : done + len(block)] = block
        done += len(block)
    return pits


@contextmanager
def _about_cdf() -> Iterator[None]:
    """The checks are those of a whole fit, whose messages name arguments that are not here."""
    try:
        yield
    except InputError as error:
        message = re.sub(r"\. If the (order is right|observation is missing).*", "", str(error))
        raise InputError(message.replace("log_lik", "cdf")) from None
