"""The one-fit tests against their rivals, on the datasets that both saw."""

import math
from collections.abc import Sequence
from dataclasses import replace

from loopit.loo.null_tests import null_size
from loopit.plots.methods import Method
from loopit.report.estimates import Estimate, Term, rate_estimate
from loopit.report.run import Run, RunCell, number
from loopit.report.tables import Table
from loopit.report.text import MISSING, describe
from loopit.study.summaries.rates import Z, wilson

_PAIRS = [
    (Method("loo_cdf", f"{test}_one_fit"), Method("loo_cdf", rival))
    for test, rival in (
        ("pot_c", "pot_c_calibrated"),
        ("envelope", "envelope_calibrated"),
        ("pot_c", "pot_c"),
    )
]


def too_few_samples(run: Run, cells: Sequence[RunCell]) -> str:
    """The study's null samples do not depend on α, so that changing it repeats no fit."""
    sizes = [number(run.diagnostics.get((c.label, "one_fit"), {}), "observations") for c in cells]
    count = sum(n > 0 and run.alpha * (null_size(round(n), 0.05) + 1) < 1 for n in sizes)
    return bool(count) * (
        f" In {count} of the cells there are too few null samples for a one-fit test to reject at "
        "this α at all."
    )


def difference(run: Run, cell: RunCell, method: Method, rival: Method) -> Estimate:
    """Only the datasets are shared, so the error of a pool of refits is a term of its own."""
    rate, other = run.rate(cell, rival), rate_estimate(run, cell, rival)
    if rate and rate.replicates:
        variance = rate.rate * (1 - rate.rate) / rate.replicates
        low, high = wilson(rate.rate, math.sqrt(variance), rate.replicates)
        shared = other.terms[0]._replace(below=rate.rate - low, above=high - rate.rate)
        pool = Z * math.sqrt(max(rate.mcse**2 - variance, 0))
        other = replace(other, terms=(shared, Term(pool, pool)))
    return rate_estimate(run, cell, method) - other


def differences_table(run: Run, cells: Sequence[RunCell]) -> Table:
    pairs = [pair for pair in _PAIRS if any(run.rate(cell, pair[1]) for cell in cells)]
    rows, records = [], []
    for cell in cells:
        found = [difference(run, cell, *pair) for pair in pairs]
        rows.append([describe(run, cell), *(str(e) if e.replicates else MISSING for e in found)])
        records += [
            {"cell": cell.label, "is_null": cell.is_null, "test": method.test, "rival": rival.test}
            | {"difference": e.value, "ci_low": e.low, "ci_high": e.high}
            | {"replicates": min(e.replicates)}
            for (method, rival), e in zip(pairs, found, strict=True)
            if e.replicates
        ]
    caption = (
        f"An extension, not the paper's. Differences of rejection rates at α = {run.alpha:g}, with "
        f"{'paired' if run.paired.totals() else 'unpaired'} 95% Monte Carlo intervals."
    )
    header = ["Cell", *(f"{method.test_name} less {rival.test_name}" for method, rival in pairs)]
    title = "One fit beside refits and the paper's test"
    return Table(title, caption, header, rows, "one_fit_differences", records)
