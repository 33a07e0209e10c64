"""A replicate's tests calibrated from its one fit, by the code that ``loopit check`` runs."""

from loopit.loo.null_law import null_law
from loopit.loo.null_tests import null_size, null_tests
from loopit.loo.pointwise import Pointwise
from loopit.study.running.replicate import Fitted, Record

_TESTS = ("pot_c", "envelope", "moments")
ONE_FIT_TESTS = tuple(f"{test}_one_fit" for test in _TESTS)


def analyse_one_fit(fitted: Fitted) -> Record:
    """``loo_cdf``, and the calibrated p-value of each test, which rejects when it is at most α."""
    predictive, rng = fitted.predictive(), fitted.rng("null")
    pits, fit = fitted.pits(predictive, ["loo_cdf"]), Pointwise.of(predictive, fitted.model.y)
    law, size = null_law(fit, rng), null_size(fit.n, 0.05)
    pvalues = null_tests(pits.values["loo_cdf"], law, ["pot_c"], size, rng).pvalues
    return fitted.record(pits) | {f"score.loo_cdf.{test}_one_fit": pvalues[test] for test in _TESTS}
