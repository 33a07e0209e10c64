"""What calibration from one fit costs: ``python benchmarks/one_fit/cost.py refits|arrays|family``.

``refits`` compares a whole check with one by ``--calibrate 99``. The others compare a check of
4000 draws × 100,000 observations with the same check uncalibrated; ``arrays`` needs 7 GB.
"""

import argparse
import resource
import sys
import time
import warnings
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.special import ndtr

import loopit
from loopit.dgps.hierarchical import betabinomial

DRAWS = 4000


def measure(check: partial) -> tuple[float, float]:
    """CPU seconds, and the process's peak memory so far in GB."""
    start = time.process_time()
    check()
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    return time.process_time() - start, peak


def against_refits(rng: np.random.Generator) -> None:
    made = betabinomial(rng, phi=np.inf)
    data = made | {"N": len(made["y"]), "G": 50, "group": made["group"] + 1}
    check = partial(loopit.check, Path(__file__).with_name("binomial.stan"), data=data)
    check(chains=1, warmup=50, draws=50, moment_match=0)  # loads Stan
    one_fit, refits = (measure(partial(check, calibrate=count))[0] for count in (0, 99))
    print(f"one fit {one_fit:.1f} s, 99 refits {refits:.0f} s: {refits / one_fit:.0f} times faster")


def at_scale(route: str, n: int, rng: np.random.Generator) -> None:
    y = rng.normal(size=n)
    fit = {"y": y, "mu": rng.normal(y.mean(), n**-0.5, DRAWS)}
    check = partial(loopit.check, fit, family="normal(mu, 1)")
    if route == "arrays":
        log_lik, cdf = np.empty((2, DRAWS, n))
        for draw, mu in enumerate(fit["mu"]):
            log_lik[draw], cdf[draw] = -((y - mu) ** 2) / 2, ndtr(y - mu)
        check = partial(loopit.check, log_lik=log_lik, cdf=cdf, y=y)
    with mock.patch("loopit.checking.api.add_to_fit", lambda result, *others: result):
        plain = measure(check)
    for unit, before, after in zip(("s", "GB"), plain, measure(check), strict=True):
        print(
            f"uncalibrated {before:.2f} {unit}, calibrated {after:.2f}: {after / before:.2f} times"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["refits", "arrays", "family"])
    parser.add_argument("--observations", type=int, default=100_000)
    options, rng = parser.parse_args(), np.random.default_rng(1)
    warnings.simplefilter("ignore", loopit.LoopitWarning)
    if options.part == "refits":
        against_refits(rng)
    else:
        at_scale(options.part, options.observations, rng)


if __name__ == "__main__":
    main()
