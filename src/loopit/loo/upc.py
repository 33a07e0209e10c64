"""Uniform parameterisation checks (Covington and Miller 2025): a test at every draw, combined."""

from collections.abc import Sequence

import numpy as np

from loopit.base.types import Floats
from loopit.uniformity import cauchy_combine
from loopit.uniformity.classical import ad_pvalue, ad_statistic, ks_pvalue, ks_statistic
from loopit.uniformity.scores import SCORES

_BLOCK = 2**16
# These p-values have a cost per call, so they are computed for all draws at once.
_TWO_STEP = {"ks": (ks_statistic, ks_pvalue), "ad": (ad_statistic, ad_pvalue)}


def upc(pits: Floats, tests: Sequence[str] = ("ks", "ad")) -> dict[str, float]:
    """The plain Cauchy combination of each test's p-values, from valid PITs as draws × n."""
    draws, n = pits.shape
    values = {test: np.empty(draws) for test in tests}
    step = max(1, _BLOCK // n)
    for start in range(0, draws, step):
        block = np.array(pits[start : start + step], order="C")
        block.sort(axis=1)
        for test in tests:
            kernel = _TWO_STEP[test][0] if test in _TWO_STEP else SCORES[test]
            values[test][start : start + step] = kernel(block)
    for test in values.keys() & _TWO_STEP.keys():
        values[test] = _TWO_STEP[test][1](values[test], n)
    return {test: cauchy_combine(p) for test, p in values.items()}
