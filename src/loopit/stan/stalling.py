"""Sampling a program with a non-stiff ODE solver, without seeming to hang.

Early in warm-up the sampler leaps to absurd parameters. There such a solver may take its million
steps, only for the leap to be rejected.
"""

import re
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np
from tqdm import tqdm

from loopit.stan.fit import Fit, FitError
from loopit.stan.reading.rewriting import rewritten
from loopit.stan.reading.syntax import Node, Tree

NON_STIFF = re.compile(r"(integrate_)?ode_(rk45|ckrk|adams)(_tol)?")
_PATIENCE = 120  # seconds
_STEPS = 1000  # between two of the times asked for
_STANS_TOLERANCES = {"rk45": "1e-6", "ckrk": "1e-6", "adams": "1e-10"}


def sample_impatiently(tree: Tree, sample: Callable[[str | None], Fit]) -> Fit:
    """``sample`` takes code to run in the program's place, or None for the program itself.

    Solvers without a limit of their own first get a low one. Stan counts a solver that gives up as
    a divergence, or in the generated quantities leaves NaN. Without either, each transition after
    warm-up was one of the program as it is written.
    """
    blocks = ("functions", "transformed parameters", "model")
    calls = [node for name in blocks for node in tree.block(name).walk() if node.kind == "call"]
    solvers = [c for c in calls if NON_STIFF.fullmatch(c.name) and c.name not in tree.functions()]
    if changes := {call: text for call in solvers if (text := _limited(call))}:
        with suppress(FitError):
            fit = sample(rewritten(tree, changes))
            if not fit.divergences and not any(np.isnan(x).any() for x in fit.draws.values()):
                return fit
    with _explaining_a_stall(solvers):
        return sample(None)


def _limited(call: Node) -> str | None:
    name, given = call.name, [item.text for item in call.items]
    is_old = name.startswith("integrate_")
    if name.endswith("_tol") or (is_old and len(given) > 7):
        return None
    at, tolerance = 7 if is_old else 4, _STANS_TOLERANCES[name.rpartition("_")[2]]
    given[at:at] = [tolerance, tolerance, str(_STEPS)]
    return f"{name}{'' if is_old else '_tol'}({', '.join(given)})"


@contextmanager
def _explaining_a_stall(solvers: list[Node]) -> Iterator[None]:
    """The notice is written at once, since the warnings of a check come only with its result."""
    if not solvers:
        yield
        return
    notice = (
        f"Still sampling. {solvers[0].place} calls {solvers[0].name}, which can take minutes for "
        "one step where the sampler tries parameters that make the ODE stiff; Ctrl-C waits for "
        "that step too. Try the bdf solver, a lower max_num_steps or tighter priors. Or sample "
        "with your own initial values, and give loopit that fit beside the program."
    )
    timer = threading.Timer(_PATIENCE, tqdm.write, [notice], {"file": sys.stderr})
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
