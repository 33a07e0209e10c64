"""Where a replicate's CPU time goes: ``python benchmarks/stages.py``.

A timer interrupts the replicates of speed.py, and charges the time to the stage that is running.
cProfile would overcharge the many short calls.
"""

import argparse
import os
import signal
import sys
import time
from collections import defaultdict
from types import FrameType

from speed import CELLS, DESIGN, ENVIRONMENT, FIRST, tuned

from loopit.study.running import replicate

#: The innermost call into one of these modules decides.
STAGES = {
    "NUTS": ("loopit.stan.embedded",),
    "R-hat and ESS": ("loopit.loo.convergence",),
    "Data, bases and effects": ("loopit.dgps", "loopit.models"),
    "Densities and CDFs": ("loopit.families",),
    "PSIS and PITs": ("loopit.loo.pits",),
    "UPC": ("loopit.loo.upc",),
    "Other tests": ("loopit.study.running.scoring",),
    "Rest": (),
}


def stage_of(frame: FrameType | None) -> str:
    while frame:
        for stage, modules in STAGES.items():
            if frame.f_globals.get("__name__", "").startswith(modules):
                return stage
        frame = frame.f_back
    return "Rest"


def profile(model: str, seconds: float) -> dict[str, float]:
    """Each stage's share."""
    cell, number = DESIGN.entries[CELLS[model]].cell, FIRST
    tuned(cell, number, replicate.simulate)  # to compile and import
    spent: dict[str, float] = defaultdict(float)
    last = start = time.process_time()

    def charge(_: int, frame: FrameType | None) -> None:
        nonlocal last
        before, last = last, time.process_time()
        spent[stage_of(frame)] += last - before

    signal.signal(signal.SIGPROF, charge)
    signal.setitimer(signal.ITIMER_PROF, 0.002, 0.002)
    while time.process_time() < start + seconds:
        number += 1
        tuned(cell, number, replicate.simulate)
    signal.setitimer(signal.ITIMER_PROF, 0)
    return {stage: spent[stage] / (last - start) for stage in STAGES}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", nargs="+", choices=CELLS, default=list(CELLS))
    parser.add_argument("--seconds", type=float, default=6, help="of CPU time for each model")
    options = parser.parse_args()
    if not ENVIRONMENT.items() <= os.environ.items():  # which is read only at start-up
        os.execve(sys.executable, [sys.executable, *sys.argv], os.environ | ENVIRONMENT)
    print("| Model |", " | ".join(STAGES), "|\n|---|" + "--:|" * len(STAGES))
    for model in options.models:
        shares = profile(model, options.seconds).values()
        print(f"| `{model}` |", " | ".join(f"{share:.0%}" for share in shares), "|", flush=True)


if __name__ == "__main__":
    main()
