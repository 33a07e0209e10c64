"""How often verifying a fit raises a false alarm, how often it catches a fault, and its cost.

    python benchmarks/false_alarms.py [--replicates 3] [--programs FOLDER] [--cache FOLDER]

Every fitted cell of the study is fitted ``--replicates`` times. ``--programs`` adds each
model.stan with a data.json below a folder, such as posteriordb's. The cache takes 30 MB a fit.
The checks' thresholds were set with replicate 0 in view, so the count starts at 1.
"""

import argparse
import itertools
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from cached_fits import program_fits, study_fits
from faults import FAULTS, FORMS, HARMLESS, Arrays
from scipy.stats import binomtest

import loopit
from loopit.loo.pointwise import from_arrays
from loopit.loo.scope import Scope
from loopit.loo.verifying.verify import verify


def alarm(arrays: Arrays, form: str) -> str | None:
    fit = from_arrays(**{name: arrays[name] for name in FORMS[form] if name in arrays})
    try:
        return next(iter(verify(fit, Scope(), uses_cdf=form != "draws").warnings), None)
    except loopit.InputError as error:
        return f"refused: {error}"


def seconds(work: Callable[..., Any], *arguments: Any) -> float:
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def costs(arrays: Arrays, form: str) -> tuple[float, float, float]:
    """The time to verify, and the time of the rest of `check` and of `loo_pit`."""
    own = seconds(alarm, arrays, form)
    given = {name: arrays[name] for name in FORMS[form] if name in arrays}
    pits = own if form == "both" else seconds(lambda: loopit.loo_pit(**given))
    return own, seconds(loopit.check, given) - own, pits - own


def rate(outcomes: list[bool]) -> str:
    low, high = binomtest(sum(outcomes), len(outcomes)).proportion_ci()
    return f"{sum(outcomes)} of {len(outcomes)} ({low:.1%} to {high:.1%})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1, help="the first replicate")
    parser.add_argument("--replicates", type=int, default=3)
    parser.add_argument("--spoil", type=int, default=7, help="spoil and time every so many fits")
    parser.add_argument("--programs", type=Path)
    parser.add_argument("--cache", type=Path, default=Path("results/cached_fits"))
    options = parser.parse_args()
    warnings.simplefilter("ignore", loopit.LoopitWarning)
    fits = study_fits(options.cache, range(options.first, options.first + options.replicates))
    real = program_fits(options.cache, options.programs) if options.programs else ()
    false, caught, times = (defaultdict[tuple[str, ...], list[Any]](list) for _ in range(3))
    for number, (name, arrays) in enumerate(itertools.chain(fits, real)):
        kind, rng = name.split()[0], np.random.default_rng(number)
        own = [form for form in FORMS if form == "CDFs" or "y_rep" in arrays]
        for way, change in HARMLESS.items():
            changed = arrays | change(arrays, rng)
            for form in own:
                if message := alarm(changed, form):
                    print(f"{name}, {form}, {way}: {message[:150]}", flush=True)
                false[kind, form, way].append(message is not None)
        if options.spoil and number % options.spoil == 0 and len(own) > 1:
            group = "real" if kind == "real" else "study"
            for form in FORMS:
                times[group, form].append(costs(arrays, form))
            quiet = [form for form in FORMS if not alarm(arrays, form)]
            for fault, (change, forms) in FAULTS.items():
                changes = change(arrays, rng)
                for form in (form for form in forms if changes and form in quiet):
                    caught[fault, form].append(alarm(arrays | changes, form) is not None)
    for title, table in (("False alarms", false), ("Faults caught", caught)):
        print(f"\n{title}, with 95% intervals")
        for key, outcomes in sorted(table.items()):
            print(f"  {', '.join(key):<56}{rate(outcomes)}")
    print("\nAdded CPU time: in all, median and worst")
    for key, pairs in times.items():
        own, *rests = np.transpose(pairs)
        for function, rest in zip(("check", "loo_pit"), rests, strict=True):
            if rest.any():
                shares = own.sum() / rest.sum(), np.median(own / rest), np.max(own / rest)
                print(f"  {', '.join((*key, function)):<24}", *(f"{x:8.1%}" for x in shares))


if __name__ == "__main__":
    main()
