"""Noticing a rejection that rests on CDFs that were rounded to 0 or 1 when they were saved."""

import numpy as np

from loopit.base.printing import format_p
from loopit.base.types import ALL, Floats
from loopit.loo.pointwise import Pointwise
from loopit.loo.verifying.sample import Sample
from loopit.uniformity.scores import SCORES

_REJECTED_ANYWAY = 1e-4


def rounded_away(fit: Pointwise, pit: Floats) -> str | None:
    """A warning, if POT-C's p-value depends on the digits that are lost."""
    if fit.cdf is None or not (np.abs(pit - 0.5) > 0.495).any():
        return None
    half = Sample(fit, ALL, slice(None, None, max(1, fit.draws // 8))).resolution / 2
    lost = (1 - pit < half) | (pit < 1e-200)
    if half < 1e-15 or not lost.any():
        return None
    mildest = np.where(lost, np.clip(pit, half, 1 - half), pit)
    given, most = SCORES["pot_c"](np.sort([pit, mildest]))
    if most < _REJECTED_ANYWAY or most < 2 * given:
        return None
    return (
        f"cdf was saved with about {-np.log10(2 * half):.0f} digits, and is rounded to 0 or 1 for "
        f"{lost.sum()} of {fit.n} observations ({fit.listing(np.flatnonzero(lost))}). That "
        f"rounding makes POT-C's p-value {format_p(given, 0.05)}, where it could be "
        f"{format_p(most, 0.05)}. Save more digits (CmdStan's sig_figs=17, or float64), or have "
        "loopit check compute the CDF from the Stan program or the --family"
    )
