"""LOO-PIT predictive model checking."""

from loopit.errors import InputError, LoopitWarning
from loopit.uniformity import (
    ad,
    calibrated_pvalue,
    cauchy_combine,
    cvm,
    envelope,
    ks,
    piet_c,
    pitos,
    pot_c,
    prit_c,
    simulated_envelope,
    watson,
)

__all__ = [
    "InputError",
    "LoopitWarning",
    "ad",
    "calibrated_pvalue",
    "cauchy_combine",
    "cvm",
    "envelope",
    "ks",
    "piet_c",
    "pitos",
    "pot_c",
    "prit_c",
    "simulated_envelope",
    "watson",
]
