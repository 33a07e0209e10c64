"""Tests of uniformity and simultaneous ECDF bands: arrays in, arrays out."""

from loopit.uniformity.api import (
    CombinedResult,
    UniformityResult,
    ad,
    cauchy_combine,
    cvm,
    ks,
    piet_c,
    pitos,
    pot_c,
    prit_c,
    watson,
)
from loopit.uniformity.bands import Envelope, envelope
from loopit.uniformity.calibrated import SimulatedEnvelope, calibrated_pvalue, simulated_envelope

__all__ = [
    "CombinedResult",
    "Envelope",
    "SimulatedEnvelope",
    "UniformityResult",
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
