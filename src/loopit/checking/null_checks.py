"""What null samples add to a check: p-values calibrated from one fit, and checks by variable."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.progress import progress_bar, ticking
from loopit.base.types import Array, Floats
from loopit.base.validate import warn
from loopit.checking.analysis import Posterior, Seed
from loopit.checking.findings import OneFit
from loopit.checking.options import Options
from loopit.checking.outcome_leaks import question_order
from loopit.checking.reliability import binary_outcome, reliability
from loopit.checking.result import CheckResult
from loopit.checking.shape import suggest
from loopit.checking.sources import GivenPits
from loopit.checking.variables import (
    Wanted,
    find_beside,
    outcome_beside,
    outcome_of,
    pooled_columns,
)
from loopit.checking.verdict import with_one_fit_verdict
from loopit.loo.null_law import LEAST_DRAWS, LEAST_OBSERVATIONS, NullLaw, has_null_law, null_law
from loopit.loo.null_tests import check_against, doubts, null_size, null_tests
from loopit.uniformity.moments import FAULTS

_CLEAR = 3.0  # standard deviations at which a moment is named beside the furthest
_MOST_ROUNDED = 0.1  # with more PITs at 0 or 1, the moments are those of rounding
_MOST_FOR_PITOS = 300  # observations at which its pairs are still cheap enough to calibrate unasked
_INDEPENDENT = (
    "Without the CDF at each of many draws, the checks against variables compare with independent "
    "PITs, and do not count a negative serial correlation. "
)
_CONSEQUENCES = {
    "loo": "They allow for p_loo, and have less power, above all for a variable in the model.",
    "given": "If these are LOO-PITs, the checks have less power for a variable in the model; and "
    "if p_loo is above a tenth of n, their p-values for other variables can be too small.",
}


def add_to_fit(
    result: CheckResult, posterior: Posterior, wanted: Wanted, options: Options
) -> CheckResult:
    """``wanted`` is from `find_in_data`."""
    fit, seed = posterior.recipe.pointwise(posterior.draws), Seed(options.seed)
    size, law = null_size(fit.n, options.alpha), None
    if result.method == "loo" and has_null_law(fit):
        with ticking("Calibrating from one fit", options.progress):
            law = null_law(fit, seed.rng("null ties"))
        result = replace(result, one_fit=_one_fit(result, law, size, options))
    if options.one_fit:
        if result.one_fit is None:
            raise InputError(
                f"--one-fit needs at least {LEAST_DRAWS} draws and {LEAST_OBSERVATIONS} "
                f"observations, not {fit.draws} and {fit.n}"
            )
        for message in result.one_fit.doubts:
            warn(message)
        result = with_one_fit_verdict(result, options)
    if result.loo and result.loo.elpd is not None and (events := binary_outcome(fit)) is not None:
        curve = reliability(events, result.loo.elpd.ravel(), size, options.alpha, seed.rng("curve"))
        result = replace(result, reliability=curve)
    y = outcome_of(posterior.recipe, fit.among[1] if fit.among else fit.shape)
    return _against(result, wanted, law, options, {"the outcome": y})


def add_to_pits(
    result: CheckResult, pits: GivenPits, data: Mapping[str, Any], options: Options
) -> CheckResult:
    """For PITs that came without their fit, but perhaps with other columns."""
    if pooled := pooled_columns(pits, options.against):
        note = (
            f"The PITs were pooled over {', '.join(map(repr, pooled[:5]))}. Faults of opposite "
            "sign in different groups can cancel: check by a column with --against."
        )
        result = replace(result, notes=(*result.notes, note))
    y = outcome_beside(data, pits) if options.against else None
    wanted = find_beside(options.against, data, pits, y)
    return _against(result, wanted, None, options, {"the PITs": pits.values, "the outcome": y})


def _one_fit(result: CheckResult, law: NullLaw, size: int, options: Options) -> OneFit:
    rng, tests = Seed(options.seed).rng("null"), list(result.pvalues)
    if result.n > _MOST_FOR_PITOS and not options.one_fit:
        tests = [test for test in tests if test != "pitos"]
    with progress_bar(None, "Null samples", options.progress, size + 1) as bar:
        found = null_tests(result.pit, law, tests, size, rng, options.alpha, bar.update)
    rejected = found.pvalues["moments"] <= options.alpha
    faults = _faults(found.departures, result.pit) if rejected else ()
    return OneFit(size, found.pvalues, found.envelope, faults, tuple(doubts(law)))


def _faults(departures: Floats, pit: Floats) -> tuple[str, ...]:
    """The furthest moment, and any others that are clear."""
    if np.mean(np.minimum(pit, 1 - pit) < 1e-15) > _MOST_ROUNDED:
        return suggest(pit)[:1]
    reach = np.abs(departures)
    named = [k for k in np.argsort(-reach) if reach[k] >= min(_CLEAR, reach.max())]
    faults = [FAULTS[k][int(departures[k] > 0)] for k in named]
    if "heavy_tails" in faults:  # one far outlier makes a skew, which `suggest` looks past
        hints = suggest(pit)
        faults = [fault for fault in faults if fault in hints or not fault.startswith("skewed")]
    return tuple(faults)


def _against(
    result: CheckResult,
    wanted: Wanted,
    law: NullLaw | None,
    options: Options,
    outcomes: Mapping[str, Array | None],
) -> CheckResult:
    """Each variable meets the same null samples, so its p-value does not depend on the others."""
    if not wanted:
        return result
    absorbed, alpha, seed = None, options.alpha, Seed(options.seed)
    if law is None and result.method in _CONSEQUENCES:  # at one draw, they are independent
        result = replace(result, notes=(*result.notes, _INDEPENDENT + _CONSEQUENCES[result.method]))
        absorbed = result.loo.p_loo / result.n if result.loo else 0.0
    law, size = law or NullLaw.independent(result.n), null_size(result.n, alpha)
    checks = (
        check_against(result.pit, law, one, size, seed.rng("null"), alpha, absorbed)
        for one in progress_bar(list(wanted.values()), "Variables", options.progress)
    )
    result = replace(result, against={c.variable.name: c for c in checks}, seed=int(options.seed))
    for name in result.rejected_against:
        question_order(result.against[name].variable, outcomes)
    return result
