"""P-values and ECDF bands calibrated on PITs simulated under the model, dependence included."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from loopit.base.errors import InputError
from loopit.base.types import Array, Floats
from loopit.base.validate import as_level, as_probabilities, as_reals, warn
from loopit.uniformity.bands import ecdf_counts, first_count

_MAX_POINTS = 100
#: The least standard deviation at a point, as a share of that of independent PITs. Without it,
#: a point at which few simulated curves differ would decide every verdict.
_SD_FLOOR = 0.25


def calibrated_pvalue(observed: ArrayLike, simulated: ArrayLike) -> float | Floats:
    """Rank scores, such as nominal p-values, among N scores simulated under the model.

    Small scores are the extreme ones: p = (1 + #{simulated ≤ observed}) / (N + 1), for each
    element of ``observed``.

    Example:
        >>> calibrated_pvalue(0.2, [0.1, 0.3, 0.4, 0.5])
        0.4
    """
    scores, null = as_reals(observed, "observed score"), as_reals(simulated, "simulated score")
    if null.ndim != 1 or null.size == 0:
        raise InputError(f"Expected a list of simulated scores, not shape {null.shape}.")
    for name, values in (("observed", scores), ("simulated", null)):
        if np.isnan(values).any():
            raise InputError(f"The {name} score at index {np.isnan(values).argmax()} is NaN.")
    p = (1 + np.searchsorted(np.sort(null), scores, side="right")) / (len(null) + 1)
    return p if p.ndim else float(p)


@dataclass(frozen=True, eq=False)
class SimulatedEnvelope:
    """Limits, on the ECDF's scale of 0 to 1, for ``n`` PITs like the simulated ones.

    Attributes:
        z: The points at which the ECDF is compared with the limits.
        lower, upper: The limits at ``z``. An ECDF that equals a limit is inside.
    """

    n: int
    alpha: float
    z: Floats
    lower: Floats
    upper: Floats
    _mean: Floats = field(repr=False)
    _sd: Floats = field(repr=False)
    _deviations: Floats = field(repr=False)

    def pvalue(self, u: ArrayLike) -> float | Floats:
        """The p-value of the PITs along the last axis: at most α when their ECDF leaves."""
        pits = as_probabilities(u)
        if pits.shape[-1] != self.n:
            raise InputError(f"This envelope is for {self.n} PIT values, not {pits.shape[-1]}.")
        curves = _stabilised(self.n)[envelope_counts(pits)]
        deviation = np.abs((curves - self._mean) / self._sd).max(axis=-1)
        return calibrated_pvalue(-deviation, -self._deviations)


def simulated_envelope(simulated_pits: ArrayLike, alpha: float = 0.05) -> SimulatedEnvelope:
    """The simultaneous 1 - α band for an ECDF, from N × n PITs simulated under the model.

    A curve's deviation is its largest distance from the simulated curves' mean, in their standard
    deviations, after an arcsine-root transform. Each simulated curve is measured against the
    others only, as a new curve is, which keeps the size right for N as small as 39. The band
    holds the curves whose deviation has a calibrated p-value above α.

    Example:
        >>> rng = np.random.default_rng(1)
        >>> band = simulated_envelope(rng.random((199, 50)))
        >>> band.pvalue(rng.random(50) ** 4)
        0.005

    Reference:
        Myllymäki, Mrkvička, Grabarnik, Seijo and Hahn (2017), Global envelope tests for spatial
        processes, Journal of the Royal Statistical Society B 79, 381–404.
    """
    pits = as_probabilities(simulated_pits)
    alpha, counts = as_level(alpha), envelope_counts(pits)
    if counts.ndim != 2 or len(counts) < 3:
        raise InputError(
            "A simulated envelope needs a simulations × observations array with at least 3 rows, "
            f"but the shape is {pits.shape}."
        )
    return envelope_of_counts(counts, pits.shape[-1], alpha)


def envelope_of_counts(counts: Array, n: int, alpha: float) -> SimulatedEnvelope:
    """`simulated_envelope` from the samples' `envelope_counts`, which take less memory."""
    size, levels = len(counts), _stabilised(n)
    floor = _SD_FLOOR / (2 * math.sqrt(n + 0.5))
    curves = levels[counts]
    mean = curves.mean(axis=0)
    squares = np.square(curves - mean)
    total = squares.sum(axis=0)
    sd = np.maximum(np.sqrt(total / (size - 1)), floor)
    stretch = size / (size - 1)  # a curve is this much further from the mean of the others
    variance_of_others = np.maximum((total - stretch * squares) / (size - 2), floor**2)
    deviations = np.sort(stretch * np.sqrt((squares / variance_of_others).max(axis=1)))

    rejecting = np.count_nonzero(np.arange(1, size + 1) / (size + 1) <= alpha)
    if rejecting == 0:
        warn(
            f"{size} simulations cannot reject at alpha = {alpha:g}, so the envelope holds every "
            f"ECDF. At least {math.ceil(1 / alpha) - 1} are needed."
        )
    critical = deviations[-rejecting] if rejecting else np.inf

    def standardised(count: Array) -> Floats:
        return (levels[np.minimum(count, n)] - mean) / sd

    ends = np.zeros(len(mean), dtype=int), np.full(len(mean), n + 1)
    lower = first_count(lambda count: standardised(count) >= -critical, *ends)
    upper = first_count(lambda count: standardised(count) > critical, *ends) - 1
    return SimulatedEnvelope(n, alpha, _grid(n), lower / n, upper / n, mean, sd, deviations)


def among_others(values: Floats) -> tuple[Floats, Floats]:
    """For each row, the mean and variance of all the other rows.

    Standardising by these treats an observed sample exactly as it treats the simulated ones.
    """
    size, centred = len(values), values - values.mean(axis=0)
    squares = np.square(centred)
    variance = (squares.sum(axis=0) - size / (size - 1) * squares) / (size - 2)
    return values - size / (size - 1) * centred, np.maximum(variance, 0)


def _stabilised(n: int) -> Floats:
    """Anscombe's arcsine-root transform of the counts 0 to n, which evens out their variance."""
    return np.arcsin(np.sqrt((np.arange(n + 1) + 3 / 8) / (n + 3 / 4)))


def _grid(n: int) -> Floats:
    """min(n, 100) points from 1/(n + 1) to n/(n + 1), closer together in the tails."""
    first = math.asin(math.sqrt(1 / (n + 1)))
    return np.sin(np.linspace(first, np.pi / 2 - first, min(n, _MAX_POINTS))) ** 2


def envelope_counts(pits: Floats) -> Array:
    """n times the ECDF on the grid, for the n PITs along the last axis."""
    n = pits.shape[-1]
    return ecdf_counts(pits.reshape(-1, n), _grid(n)).reshape(*pits.shape[:-1], -1)
