"""Time and memory of ``loopit.check`` on arrays, as the observations grow tenfold.

    python benchmarks/check_scale.py [--observations 100000]

The full size needs 7 GB. Memory is the process's peak resident size, the input included.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from scipy.special import ndtr

import loopit

DRAWS = 4000


def measure(route: str, n: int) -> str:
    rng = np.random.default_rng(1)
    y = rng.normal(size=n)
    log_lik, other = np.empty((2, DRAWS, n))
    for draw, mu in enumerate(rng.normal(y.mean(), n**-0.5, DRAWS)):
        log_lik[draw] = -((y - mu) ** 2) / 2
        other[draw] = ndtr(y - mu) if route == "cdf" else rng.normal(mu, 1, n)
    check, start = loopit.check, time.process_time()
    result = check({"log_lik": log_lik, route: other, "y": y})
    seconds = time.process_time() - start
    unit = 1 if sys.platform == "darwin" else 1024
    peak, size = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit, 2 * log_lik.nbytes
    return (
        f"{route:<6}{DRAWS} × {n:<8,}{seconds:6.1f} s  input {size / 1e9:.2f} GB  "
        f"peak {peak / 1e9:.2f} GB  POT-C p = {result.pvalue:.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--observations", type=int, default=100_000)
    full = parser.parse_args().observations
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh:
        for route in ("cdf", "y_rep"):
            for n in (full // 10, full):
                print(fresh.submit(measure, route, n).result(), flush=True)


if __name__ == "__main__":
    main()
