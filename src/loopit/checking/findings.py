"""What a check finds, as plain data."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from loopit.base.types import Floats
from loopit.uniformity import SimulatedEnvelope

if TYPE_CHECKING:
    from loopit.stan.program import Sampling

#: The tests that can give the verdict, with their names in print.
TEST_NAMES = {
    "pot_c": "POT-C",
    "prit_c": "PRIT-C",
    "piet_c": "PIET-C",
    "ks": "KS",
    "ad": "AD",
    "cvm": "CvM",
    "watson": "Watson",
    "pitos": "PITOS",
    "envelope": "Envelope",
}
#: The tests that have Shapley values.
COMBINED = ("pot_c", "prit_c", "piet_c")


@dataclass(frozen=True, eq=False)
class LooDiagnostics:
    """How far importance sampling can be trusted, after any moment matching.

    Attributes:
        unreliable: The observations whose Pareto k is still above ``threshold``, worst first.
        mended: Those that moment matching brought below it. Both index ``pit.ravel()``.
    """

    pareto_k: Floats
    threshold: float
    p_loo: float
    elpd_loo: float
    unreliable: tuple[int, ...]
    mended: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Calibration:
    """Calibrated p-values by test, their Monte Carlo errors, and the dependence-aware envelope.

    Of the ``refits``, those that ``failed`` are left out. The ``unconverged`` ones, with a
    divergence or R-hat above 1.05, are kept, as the observed fit would have been.
    """

    refits: int
    failed: int
    unconverged: int
    pvalues: dict[str, float]
    mcse: dict[str, float]
    envelope: SimulatedEnvelope


@dataclass(frozen=True)
class Step:
    """One method's test. ``method`` is "loo", "spp", "upc", or "given" for PITs supplied."""

    method: str
    test: str
    pvalue: float


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """A verdict and its grounds.

    Attributes:
        source: What was read, and which of its variables were used.
        rejected: The verdict, from ``pvalue``, which is calibrated if there is a calibration.
        steps: The methods that were run, of which the last gave the verdict.
        pvalues: That method's p-value by test, not calibrated.
        pit: The PITs, shaped like the observations. For UPC, those of one draw.
        suggestions: After a rejection, what the shape suggests, such as "too_narrow".
        influential: After a rejection, up to ten indices of ``pit.ravel()``, by Shapley value.
        loo, sampling, calibration: None unless that work was done.
    """

    source: str
    rejected: bool
    alpha: float
    steps: tuple[Step, ...]
    pvalues: dict[str, float]
    pit: Floats
    suggestions: tuple[str, ...]
    influential: tuple[int, ...]
    seed: int | None = None
    loo: LooDiagnostics | None = None
    sampling: "Sampling | None" = None
    calibration: Calibration | None = None
    warnings: tuple[str, ...] = ()

    @property
    def n(self) -> int:
        return self.pit.size

    @property
    def method(self) -> str:
        return self.steps[-1].method

    @property
    def test(self) -> str:
        return self.steps[-1].test

    @property
    def pvalue(self) -> float:
        return self.steps[-1].pvalue
