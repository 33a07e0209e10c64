"""Uniform parameterisation checks (Covington and Miller 2025): a test at every draw, combined."""

from collections.abc import Sequence

import numpy as np

from loopit.base.types import Floats
from loopit.uniformity import cauchy_combine
from loopit.uniformity.scores import SCORES, TWO_STEP

_BLOCK = 2**16


def upc(pits: Floats, tests: Sequence[str] = ("ks", "ad")) -> dict[str, float]:
    """The plain Cauchy combination of each test's p-values, from valid PITs as draws × n."""
    draws, n = pits.shape
    # Tests may share a statistic. Its p-values have a cost per call, so they wait for all draws.
    kernels = {test: TWO_STEP[test][0] if test in TWO_STEP else SCORES[test] for test in tests}
    values = {kernel: np.empty(draws) for kernel in kernels.values()}
    step = max(1, _BLOCK // n)
    for start in range(0, draws, step):
        block = np.array(pits[start : start + step], order="C")
        block.sort(axis=1)
        for kernel, found in values.items():
            found[start : start + step] = kernel(block)
    pvalues = {test: values[kernel] for test, kernel in kernels.items()}
    for test in pvalues.keys() & TWO_STEP.keys():
        pvalues[test] = TWO_STEP[test][1](pvalues[test], n)
    return {test: cauchy_combine(p) for test, p in pvalues.items()}
