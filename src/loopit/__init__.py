"""LOO-PIT predictive model checking."""

import importlib
from typing import TYPE_CHECKING, Any

from loopit.base.errors import InputError, LoopitWarning
from loopit.families.entropy import entropy_gap
from loopit.loo.api import loo_pit
from loopit.loo.null_api import null_pits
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

if TYPE_CHECKING:
    from loopit.checking.api import check
    from loopit.study.summaries.frames import read_run

__all__ = [
    "InputError",
    "LoopitWarning",
    "ad",
    "calibrated_pvalue",
    "cauchy_combine",
    "check",
    "cvm",
    "entropy_gap",
    "envelope",
    "ks",
    "loo_pit",
    "null_pits",
    "piet_c",
    "pitos",
    "pot_c",
    "prit_c",
    "read_run",
    "simulated_envelope",
    "watson",
]


#: These are imported on first use, since they are slow to load.
_LAZY = {"check": "loopit.checking.api", "read_run": "loopit.study.summaries.frames"}


def __getattr__(name: str) -> Any:
    if name in _LAZY:
        return getattr(importlib.import_module(_LAZY[name]), name)
    raise AttributeError(f"module 'loopit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
