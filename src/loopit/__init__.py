"""LOO-PIT predictive model checking."""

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
    "simulated_envelope",
    "watson",
]


def __getattr__(name: str) -> Any:
    """Import ``check`` on first use, since its readers and families are slow to load."""
    if name == "check":
        from loopit.checking.api import check

        return check
    raise AttributeError(f"module 'loopit' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
