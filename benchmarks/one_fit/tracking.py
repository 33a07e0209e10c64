"""One-fit p-values beside those of refits: ``python benchmarks/one_fit/tracking.py``.

A straight line is fitted to 40 points, whose noise is in turn normal, Student-t, skewed and
uniform. One short chain a fit keeps the 20,000 fits affordable.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import loopit

PROGRAM = Path(__file__).parents[2] / "examples" / "check" / "regression.stan"
TESTS = ("pot_c", "piet_c", "ad", "envelope")


def both(refits: int, number: int) -> list[list[float]]:
    rng, n = np.random.default_rng([2026, number]), 40
    x = rng.normal(size=n)
    noises = rng.normal(size=n), rng.standard_t(4, n), rng.gamma(4, 0.5, n), rng.uniform(-2, 2, n)
    with warnings.catch_warnings(action="ignore", category=loopit.LoopitWarning):
        result = loopit.check(
            PROGRAM,
            data={"N": n, "x": x, "y": 0.5 * x + noises[number % 4]},
            chains=1,
            warmup=100,
            draws=1000,
            moment_match=0,
            calibrate=refits,
            seed=number,
        )
    assert result.calibration and result.one_fit
    sources = result.calibration.pvalues, result.one_fit.pvalues, result.pvalues
    return [[pvalues.get(test, np.nan) for test in TESTS] for pvalues in sources]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--datasets", type=int, default=20)
    parser.add_argument("--refits", type=int, default=999)
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.workers) as pool:
        found = list(pool.map(partial(both, options.refits), range(options.datasets)))
    print("| Test | Correlation | Mean difference | Largest | Same verdict | The paper's p-value |")
    print("|---|--:|--:|--:|--:|--:|")
    for test, (refit, one_fit, paper) in zip(TESTS, np.transpose(found, (2, 1, 0)), strict=True):
        gap, same = np.abs(one_fit - refit), np.sum((one_fit <= 0.05) == (refit <= 0.05))
        print(
            f"| `{test}` | {np.corrcoef(refit, one_fit)[0, 1]:.3f} | {gap.mean():.3f} | "
            f"{gap.max():.3f} | {same} of {len(gap)} | {np.abs(paper - refit).mean():.3f} |"
        )
    print("POT-C by refits and from one fit:", sorted((a[0], b[0]) for a, b, _ in found))


if __name__ == "__main__":
    main()
