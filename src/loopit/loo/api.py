"""Leave-one-out probability integral transforms from posterior draws."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from loopit.base.errors import InputError
from loopit.base.types import Floats
from loopit.base.validate import warn
from loopit.base.wording import errors_in_own_terms, in_own_terms
from loopit.loo.axes import check_labels, check_names, check_order
from loopit.loo.cautions import cautions
from loopit.loo.marks import scope_of
from loopit.loo.pits import Chance, compute_pits, loo_kind
from loopit.loo.pointwise import from_arrays, observed
from loopit.loo.verifying.rounding import rounded_away
from loopit.loo.verifying.verify import verify


@dataclass(frozen=True, eq=False)
class LooPit:
    """Each observation's LOO-PIT and Pareto k, with the totals p_loo and elpd_loo.

    k is +inf where the importance weights are too few or too tied to fit it, and -inf where the
    largest weights are all equal.
    """

    pit: Floats
    pareto_k: Floats
    p_loo: float
    elpd_loo: float


def loo_pit(
    log_lik: ArrayLike,
    *,
    cdf: ArrayLike | None = None,
    cdf_below: ArrayLike | None = None,
    y: ArrayLike | None = None,
    y_rep: ArrayLike | None = None,
    rng: np.random.Generator | int | None = None,
    pareto_tails: bool = True,
    omit: ArrayLike | None = None,
    left_censored: ArrayLike | None = None,
    right_censored: ArrayLike | None = None,
) -> LooPit:
    """LOO-PIT values by Pareto smoothed importance sampling.

    The PIT of observation i is Σ_s w_si F(y_i | θ_s), with weights w_si ∝ 1 / p(y_i | θ_s),
    smoothed. Without CDFs, the indicator that draw s predicts less than y_i stands in for F.

    Parameters
    ----------
    log_lik
        log p(y_i | θ_s), as draws × observations. Observations may have several dimensions.
        Merge any chains into the draws: arrays that seem to be in another order are refused.
    cdf
        P(Y ≤ y_i | θ_s), shaped like ``log_lik``. Prefer it to ``y_rep``: it has exact tails.
    cdf_below
        For discrete data, P(Y < y_i | θ_s). Each PIT is then drawn uniformly within the jump
        from ``cdf_below`` to ``cdf``; without that, the PITs of counts are not uniform.
    y, y_rep
        The observations, and posterior predictive draws shaped like ``log_lik``. With ``cdf``,
        ``y`` is optional: it confirms the order of the axes, and shows if the data are counts.
    rng
        A generator or seed for the randomisation. None gives different values on each call.
    pareto_tails
        With ``y_rep``: count y as one more draw, and extend the draws by a generalised Pareto
        tail where y lies beyond them all, so that no PIT is exactly 0 or 1. False gives raw
        weighted ranks, with ties still randomised.
    omit
        The observations to leave out, such as missing ones: a mask that is true for those,
        their numbers from 1 as text ("1-10,15"), or a value of y ("y=nan"). Their results are NaN.
    left_censored, right_censored
        The observations, given in the same ways, of which only Y ≤ y or only Y > y is known.
        Each one's PIT is drawn from that tail.

    Arrays that cannot describe one distribution are refused. It warns with
    :class:`~loopit.LoopitWarning` of those that seem not to, of high Pareto k and of few draws.

    Examples
    --------
    >>> from scipy.stats import norm
    >>> y = np.array([-0.9, -0.4, -0.1, 0.1, 0.4, 0.9])
    >>> mu = np.random.default_rng(1).normal(0, 6**-0.5, size=(4000, 1))
    >>> loo_pit(norm.logpdf(y, mu), cdf=norm.cdf(y, mu)).pit.round(1)
    array([0.2, 0.3, 0.5, 0.5, 0.7, 0.8])

    References
    ----------
    Tesso and Vehtari (2026), LOO-PIT predictive model checking. arXiv:2603.02928.
    """
    with_cdf = cdf is not None and y_rep is None
    with_draws = y is not None and y_rep is not None and cdf is None and cdf_below is None
    if not (with_cdf or with_draws):
        raise InputError("give either cdf (with cdf_below for discrete data), or y and y_rep")
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"rng must be a NumPy Generator, a whole number of at least 0 or None, not {rng!r}"
        ) from error
    others = {"cdf": cdf, "cdf_below": cdf_below, "y_rep": y_rep}
    marks = {"omit": omit, "left_censored": left_censored, "right_censored": right_censored}
    with errors_in_own_terms():
        check_names({"log_lik": log_lik, **others})
        check_labels({"log_lik": log_lik, **others, "y": y, **marks})
        check_order(log_lik, cdf, None if y is None else observed(y, gaps=True))
        whole = from_arrays(log_lik, y, **others)
        data = {} if whole.y is None else {"y": whole.y}
        verified = verify(whole, scope_of(marks, whole.shape, data), uses_cdf=with_cdf)
        fit = verified.scope.apply(whole)
        randomised = with_draws or fit.cdf_below is not None
        uniform = generator.random(fit.n) if randomised else np.zeros(fit.n)
        loo = compute_pits(fit, [loo_kind(fit)], Chance(uniform), pareto_tails=pareto_tails)
    pit = loo.values[loo_kind(fit)]
    for message in (*verified.warnings, rounded_away(fit, pit), *cautions(fit, loo.pareto_k)):
        if message:
            warn(in_own_terms(message))
    pit, pareto_k = (verified.scope.spread(values, whole.shape) for values in (pit, loo.pareto_k))
    return LooPit(pit, pareto_k, loo.p_loo, loo.elpd_loo)
