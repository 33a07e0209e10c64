"""Testing PITs, by one method or by the paper's sequence of them."""

from dataclasses import replace

import numpy as np

from loopit import uniformity
from loopit.base.printing import format_p
from loopit.base.progress import ticking
from loopit.base.types import Floats
from loopit.base.validate import warn
from loopit.checking.analysis import Posterior, Seed, every_draw_pits, loo_pits, one_draw_pits
from loopit.checking.findings import COMBINED, Calibration, Step
from loopit.checking.options import Options
from loopit.checking.result import CheckResult
from loopit.checking.shape import suggest
from loopit.loo.upc import upc

_MOST_INFLUENTIAL = 10


def judge_pits(pit: Floats, method: str, options: Options) -> CheckResult:
    """Run the table of tests on one set of PITs."""
    tests = options.reported(method)
    pvalues = {test: float(getattr(uniformity, test)(pit.ravel()).pvalue) for test in tests}
    return _conclude(pit, method, pvalues, options)


def judge_posterior(posterior: Posterior, options: Options) -> CheckResult:
    """The sequence is SPP; if that passes, LOO-PIT; and if a high Pareto k remains, UPC."""
    if options.method != "sequence":
        return _METHODS[options.method](posterior, options)
    spp = _spp(posterior, options)
    if spp.rejected:
        return spp
    loo = _loo(posterior, options)
    if not (loo.loo and loo.loo.unreliable):
        return replace(loo, steps=spp.steps + loo.steps)
    last = _upc(posterior, options)
    if loo.rejected and not last.rejected:
        warn(
            f"the LOO-PITs reject the model (p = {format_p(loo.pvalue, options.alpha)}), but high "
            "Pareto k passed the verdict to UPC, which does not. UPC can miss an influential "
            "outlier: look at the unreliable observations, or mend them by moment matching"
        )
    return replace(last, steps=spp.steps + loo.steps + last.steps, loo=loo.loo)


def with_calibration(
    result: CheckResult, calibration: Calibration, options: Options
) -> CheckResult:
    """The result with its verdict taken from the calibrated p-value."""
    new = _conclude(result.pit, result.method, result.pvalues, options, calibration)
    return replace(new, loo=result.loo)


def with_one_fit_verdict(result: CheckResult, options: Options) -> CheckResult:
    """The result with its verdict taken from the p-value calibrated from one fit."""
    assert result.one_fit is not None
    pvalue = result.one_fit.pvalues[result.test]
    rejected, faults = pvalue <= options.alpha, result.one_fit.faults
    return replace(
        result,
        rejected=rejected,
        steps=(Step(result.method, result.test, pvalue),),
        suggestions=(faults if result.test == "moments" else suggest(result.pit)) * rejected,
        influential=_influential(result.pit, result.test) if rejected else (),
        one_fit=replace(result.one_fit, decides=True),
    )


def _loo(posterior: Posterior, options: Options) -> CheckResult:
    pit, loo = loo_pits(posterior, Seed(options.seed), options.moment_match, options.progress)
    return replace(judge_pits(pit, "loo", options), loo=loo)


def _spp(posterior: Posterior, options: Options) -> CheckResult:
    fit = posterior.recipe.pointwise(posterior.draws)
    return judge_pits(one_draw_pits(fit, Seed(options.seed)), "spp", options)


def _upc(posterior: Posterior, options: Options) -> CheckResult:
    fit, seed = posterior.recipe.pointwise(posterior.draws), Seed(options.seed)
    pits = every_draw_pits(fit, seed, options.progress)
    with ticking("Testing each draw", options.progress):
        pvalues = upc(pits, options.reported("upc"))
    return _conclude(one_draw_pits(fit, seed), "upc", pvalues, options)


_METHODS = {"loo": _loo, "spp": _spp, "upc": _upc}


def _conclude(
    pit: Floats,
    method: str,
    pvalues: dict[str, float],
    options: Options,
    calibration: Calibration | None = None,
) -> CheckResult:
    test = options.deciding(method)
    # The envelope has no p-value until it is calibrated. Calibrated ones are exact at p = α.
    pvalue = calibration.pvalues[test] if calibration else pvalues.get(test, 1.0)
    rejected = pvalue <= options.alpha if calibration else pvalue < options.alpha
    return CheckResult(
        source="",
        rejected=bool(rejected),
        alpha=float(options.alpha),
        steps=(Step(method, test, pvalue),),
        pvalues=pvalues,
        pit=pit,
        suggestions=suggest(pit) if rejected else (),
        influential=_influential(pit, test) if rejected else (),
        calibration=calibration,
    )


def _influential(pit: Floats, test: str) -> tuple[int, ...]:
    shapley = getattr(uniformity, test if test in COMBINED else "pot_c")(pit.ravel()).shapley
    # Where the evidence is too strong for Shapley values to differ, the more extreme PIT is first.
    order = np.lexsort((np.minimum(pit, 1 - pit).ravel(), -shapley))[:_MOST_INFLUENTIAL]
    return tuple(order[shapley[order] > 0].tolist())
