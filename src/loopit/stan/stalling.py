"""Telling the user why a program with an ODE may seem to hang."""

import re
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from tqdm import tqdm

from loopit.stan.reading.tokens import Token

_PATIENCE = 120  # seconds
_NON_STIFF = re.compile(r"(integrate_)?ode_(rk45|ckrk|adams)(_tol)?")


@contextmanager
def explaining_a_stall(tokens: Sequence[Token]) -> Iterator[None]:
    """The notice is written at once, since the warnings of a check come only with its result."""
    solver = next((token for token in tokens if _NON_STIFF.fullmatch(token.text)), None)
    if solver is None:
        yield
        return
    notice = (
        f"Still sampling. {solver.place} calls {solver.text}, which can take minutes for one step "
        "where the sampler tries parameters that make the ODE stiff; Ctrl-C waits for that step "
        "too. Try the bdf solver, a lower max_num_steps or tighter priors. Or sample with your "
        "own initial values, and give loopit that fit beside the program."
    )
    timer = threading.Timer(_PATIENCE, tqdm.write, [notice], {"file": sys.stderr})
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
