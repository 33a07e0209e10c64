"""What a check finds, as plain data."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from loopit.base.types import Floats
from loopit.loo.null_tests import Against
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
    "moments": "Moments",
}
#: The tests that have Shapley values.
COMBINED = ("pot_c", "prit_c", "piet_c")


@dataclass(frozen=True, eq=False)
class LooDiagnostics:
    """How far importance sampling can be trusted, after any moment matching.

    Attributes:
        unreliable: The observations whose Pareto k is still above ``threshold``, worst first.
        mended: Those that moment matching brought below it. Both index ``pit.ravel()``.
        elpd: Each observation's share of ``elpd_loo``.
    """

    pareto_k: Floats
    threshold: float
    p_loo: float
    elpd_loo: float
    unreliable: tuple[int, ...]
    mended: tuple[int, ...]
    elpd: Floats | None = None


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


@dataclass(frozen=True, eq=False)
class OneFit:
    """P-values by test, and the envelope, calibrated on null ``samples`` from the fit itself.

    Attributes:
        faults: What the moments test finds if it rejects, such as "heavy_tails".
        doubts: Why this calibration may not be trusted.
        decides: Whether it gave the verdict.
    """

    samples: int
    pvalues: dict[str, float]
    envelope: SimulatedEnvelope
    faults: tuple[str, ...]
    doubts: tuple[str, ...]
    decides: bool = False


@dataclass(frozen=True, eq=False)
class Reliability:
    """A binary outcome's calibration curve.

    Attributes:
        probability: Each observation's LOO probability of the higher outcome.
        observed: That outcome's isotonic frequency at the ``predicted`` probabilities.
        lower, upper: The pointwise band of that frequency if the probabilities are right.
    """

    probability: Floats
    predicted: Floats
    observed: Floats
    lower: Floats
    upper: Floats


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
        rejected: The verdict, from ``pvalue``, which is calibrated only if that was asked for.
        steps: The methods that were run, of which the last gave the verdict.
        pvalues: That method's p-value by test, not calibrated.
        pit: The PITs, shaped like the observations. For UPC, those of one draw.
        suggestions: After a rejection, what the shape suggests, such as "too_narrow".
        influential: After a rejection, up to ten indices of ``pit.ravel()``, by Shapley value.
        loo, sampling, calibration, one_fit, reliability: None unless that work was done.
        against: The check against each variable, by name. These have verdicts of their own.
        notes: What else a reader of the verdict should know.
        omitted: The indices of ``pit.ravel()`` that were left out, where it is NaN.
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
    one_fit: OneFit | None = None
    against: dict[str, Against] = field(default_factory=dict)
    reliability: Reliability | None = None
    notes: tuple[str, ...] = ()
    omitted: tuple[int, ...] = ()

    @property
    def n(self) -> int:
        """The number of PITs that were tested."""
        return self.pit.size - len(self.omitted)

    @property
    def method(self) -> str:
        return self.steps[-1].method

    @property
    def test(self) -> str:
        return self.steps[-1].test

    @property
    def pvalue(self) -> float:
        return self.steps[-1].pvalue

    @property
    def rejected_against(self) -> tuple[str, ...]:
        """The variables on which the PITs depend, each at level ``alpha``."""
        return tuple(name for name, check in self.against.items() if check.pvalue <= self.alpha)
