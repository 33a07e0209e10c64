"""The CPU time that verifying adds to ``loopit.check`` and ``loopit.loo_pit``.

    python benchmarks/verifying_cost.py [--cache FOLDER]

Each share is the time inside the verifying functions over that of the rest of the same call, as the
median of three calls. The cache is that of false_alarms.py.
"""

import argparse
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from cached_fits import Arrays, study_fits
from faults import FORMS
from scipy.stats import norm

import loopit
from loopit.checking import api, routes
from loopit.loo import api as loo_api

EXAMPLES = Path(__file__).parents[1] / "examples" / "check"
PROGRAMS = {"binomial": "seeds", "beta_binomial": "seeds", "regression": "outlier"}
VERIFYING = [
    (loo_api, "verify"),
    (loo_api, "rounded_away"),
    (api, "verified"),
    (routes.Route, "confirmed"),
]


def cost(work: Callable[[], Any]) -> tuple[float, float]:
    """The seconds of verifying, and their ratio to the rest."""
    inside: list[float] = []

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*args: Any, **kwargs: Any) -> Any:
            start = time.process_time()
            found = function(*args, **kwargs)
            inside[-1] += time.process_time() - start
            return found

        return call

    whole = []
    with ExitStack() as patches:
        for owner, name in VERIFYING:
            patches.enter_context(patch.object(owner, name, timed(getattr(owner, name))))
        for _ in range(3):
            inside.append(0)
            start = time.process_time()
            work()
            whole.append(time.process_time() - start)
    return float(np.median(inside)), float(np.median(inside / np.subtract(whole, inside)))


def small_fits() -> Iterator[tuple[str, Arrays]]:
    """Normal samples, with draws from their exact posterior under the prior 1/sigma."""
    rng = np.random.default_rng(1)
    for draws, n in [(1000, 20), (100, 10)]:
        y = rng.normal(size=n)
        sigma = np.sqrt(n * y.var() / rng.chisquare(n - 1, (draws, 1)))
        law = norm(rng.normal(y.mean(), sigma / np.sqrt(n)), sigma)
        arrays = {"log_lik": law.logpdf(y), "cdf": law.cdf(y), "y_rep": law.rvs((draws, n), rng)}
        yield f"{draws} draws × {n}", arrays | {"y": y}


def calls(cache: Path) -> Iterator[tuple[tuple[str, str, str], Callable[[], Any]]]:
    for model, data in PROGRAMS.items():
        work = partial(loopit.check, EXAMPLES / f"{model}.stan", data=EXAMPLES / f"{data}.json")
        yield (f"{model}.stan", "check", "program"), work
    study = (
        ("study, n > 50" if fit["y"].size > 50 else "study, n ≤ 50", fit)
        for _, fit in study_fits(cache, range(1, 2))
    )
    for group, arrays in chain(study, small_fits()):
        for form in ("CDFs", "draws"):
            given: dict[str, Any] = {k: arrays[k] for k in FORMS[form] if k in arrays}
            yield (group, "check", form), partial(loopit.check, given)
            yield (group, "loo_pit", form), partial(loopit.loo_pit, **given)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, default=Path("results/cached_fits"))
    warnings.simplefilter("ignore", loopit.LoopitWarning)
    costs = defaultdict(list)
    for key, work in calls(parser.parse_args().cache):
        costs[key].append(cost(work))
    print(f"{'':<44}{'fits':>5}{'ms':>8}{'median':>8}{'worst':>8}")
    for key, found in costs.items():
        seconds, shares = np.transpose(found)
        shown = f"{1000 * np.median(seconds):8.1f}{np.median(shares):8.1%}{shares.max():8.1%}"
        print(f"{', '.join(key):<44}{len(found):5}{shown}")


if __name__ == "__main__":
    main()
