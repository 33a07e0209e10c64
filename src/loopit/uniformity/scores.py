"""One score per sample for every test, without validation or warnings, for simulations.

Each function takes a C-contiguous (samples × n) array of valid PITs whose rows are sorted, and
leaves it unchanged. A smaller score is stronger evidence against uniformity, and a row's score
does not depend, even in its last bit, on the other rows.
"""

from collections.abc import Callable

from loopit.base.errors import InputError
from loopit.base.types import Floats
from loopit.uniformity import bands, cauchy, classical, pairs, pointwise, quadratic

#: Each test's statistic, and its p-value given n. The second step has a cost per call, so it is
#: best applied to many statistics at once. ``ks_r`` and ``ad_r`` have the p-values that R gives,
#: and share their statistics with ``ks`` and ``ad``.
TWO_STEP: dict[str, tuple[Callable[[Floats], Floats], Callable[[Floats, int], Floats]]] = {
    "ks": (classical.ks_r_statistic, lambda d, n: classical.ks_pvalue(abs(d), n)),
    "ad": (classical.ad_statistic, classical.ad_pvalue),
    "ks_r": (classical.ks_r_statistic, classical.ks_r_pvalue),
    "ad_r": (classical.ad_statistic, classical.ad_r_pvalue),
}


def _both_steps(test: str) -> Callable[[Floats], Floats]:
    statistic, pvalue = TWO_STEP[test]
    return lambda u: pvalue(statistic(u), u.shape[1])


#: The p-value, or for the envelope the smallest pointwise two-sided tail probability.
SCORES: dict[str, Callable[[Floats], Floats]] = {
    "pot_c": lambda u: cauchy.combine(pointwise.pot_pointwise(u), truncate=True),
    "prit_c": lambda u: cauchy.combine(pointwise.prit_pointwise(u), truncate=True),
    "piet_c": lambda u: cauchy.combine(pointwise.piet_pointwise(u), truncate=False),
    "pitos": lambda u: pairs.pitos_pvalue(pairs.pitos_statistic(u)),
    **{test: _both_steps(test) for test in TWO_STEP},
    "cvm": lambda u: quadratic.cvm_pvalue(quadratic.cvm_statistic(u), u.shape[1]),
    "watson": lambda u: quadratic.watson_pvalue(quadratic.watson_statistic(u), u.shape[1]),
    "envelope": bands.envelope_score,
}


def threshold(test: str, n: int, alpha: float) -> float:
    """The value below which a score of n PITs rejects uniformity at level α."""
    if test not in SCORES:
        raise InputError(f"There is no test named {test!r}. The tests are {', '.join(SCORES)}.")
    return bands.envelope(n, alpha).gamma if test == "envelope" else alpha
