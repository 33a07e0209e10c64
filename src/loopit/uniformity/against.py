"""Whether PITs depend on a variable: in level, in spread or from one value to the next.

Only the PITs' order counts, so a fault that all observations share is not blamed on a variable.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from loopit.base.types import Array, Floats
from loopit.uniformity.calibrated import among_others, calibrated_pvalue

_LEVEL_DEGREE, _SPREAD_DEGREE = 3, 2
_FEW_VALUES = 4  # up to this many, a polynomial is no simpler than a mean for each
_SERIES = 10  # the fewest values that make a series
_BINS, _BIN_SIZE = 12, 15
#: The least variance of a direction, as a share of that of independent PITs. Where the fit
#: absorbs more, what is left is mostly Monte Carlo error.
_FLOOR = 0.3


@dataclass(frozen=True, eq=False)
class Variable:
    """Each observation's ``code`` indexes the sorted ``values``: numbers, dates or labels."""

    name: str
    values: Array
    codes: Array
    ordered: bool

    @staticmethod
    def of(name: str, values: Array, ordered: bool) -> "Variable":
        return Variable(name, *np.unique(values, return_inverse=True), ordered)

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.codes)

    @property
    def is_smooth(self) -> bool:
        return self.ordered and len(self.values) > _FEW_VALUES

    @cached_property
    def parts(self) -> tuple[str, ...]:
        """What is tested. Numbers that repeat may be the codes of groups, so they are both."""
        size = len(self.values)
        smooth = ("level", "spread") if self.is_smooth else ()
        serial = ("serial",) if self.ordered and size >= _SERIES else ()
        grouped = not self.is_smooth or 2 * size <= len(self.codes)
        return (*smooth, *serial, *(("group_level", "group_spread") if grouped else ()))

    @cached_property
    def bins(self) -> Array:
        """For a plot, each observation's group, or its stretch of about equally many."""
        if not self.is_smooth:
            return self.codes
        count = np.clip(len(self.codes) // _BIN_SIZE, 2, _BINS)
        return np.unique((self._ranks * count).astype(int), return_inverse=True)[1][self.codes]

    def statistics(self, scores: Floats) -> Floats:
        """Samples × `parts`, from `rank_scores`. Each is a sum of squares, but for "serial"."""
        found, rest = {}, scores
        if self.is_smooth:
            trend = scores @ self._polynomials
            rest = scores - trend @ self._polynomials.T
            spread = _standardised(rest * rest) @ self._polynomials[:, :_SPREAD_DEGREE]
            found["level"], found["spread"] = np.vecdot(trend, trend), np.vecdot(spread, spread)
        sums = _sums(rest, self.codes)
        found["serial"] = _lag_one(sums / np.sqrt(self.counts))
        if "group_level" in self.parts:
            # About the group's own mean, and among groups of a size, the squares have the same
            # law whether or not the fit has absorbed that mean.
            squares = np.square(rest - (sums / self.counts)[:, self.codes])
            alike = np.unique(np.minimum(self.counts, _BIN_SIZE), return_inverse=True)[1][
                self.codes
            ]
            usual = np.maximum(_sums(squares, alike) / np.bincount(alike), 1e-9)
            sizes = _standardised(
                np.where(self.counts[self.codes] > 1, squares / usual[:, alike], 1)
            )
            found["group_level"] = np.square(sums) @ (1 / self.counts)
            found["group_spread"] = np.square(_sums(sizes, self.codes)) @ (1 / self.counts)
        return np.column_stack([found[part] for part in self.parts])

    def bin_means(self, values: Floats) -> Floats:
        return _sums(values, self.bins) / np.bincount(self.bins)

    @cached_property
    def _ranks(self) -> Floats:
        return (self.counts.cumsum() - self.counts / 2) / len(self.codes)

    @cached_property
    def _polynomials(self) -> Floats:
        """Orthonormal, in a score of the rank that weighs the ends without letting a few decide."""
        position = special.ndtri(0.02 + 0.96 * self._ranks)[self.codes]
        return np.linalg.qr(np.vander(position, _LEVEL_DEGREE + 1, increasing=True))[0][:, 1:]


def rank_scores(u: Floats) -> Floats:
    """The normal scores of each sample's ranks. Tied PITs share the mean of theirs."""
    n, order = u.shape[1], np.argsort(u, axis=1)
    table = _standardised(special.ndtri(np.arange(1, n + 1)[None] / (n + 1)))[0]
    scores = np.empty(u.shape)
    np.put_along_axis(scores, order, table, axis=1)
    for row in np.flatnonzero((np.diff(np.take_along_axis(u, order, axis=1)) == 0).any(axis=1)):
        tied = np.unique(u[row], return_inverse=True)[1]
        scores[row] = (np.bincount(tied, scores[row]) / np.bincount(tied))[tied]
    return scores


def against_pvalues(
    variable: Variable, statistics: Floats, missed: float = 0, absorbed: float | None = None
) -> tuple[float, dict[str, float]]:
    """The p-value of the first sample among the others, and that of each part alone.

    ``missed`` is the share of the fit's leverage that the other samples lack. They then show too
    little of the serial correlation that fitting causes, and the first is allowed the rest.

    ``absorbed`` is p_loo / n, where the first sample is of LOO-PITs and the others are independent.
    Neighbours that share a parameter are then negatively correlated, which is not counted, and
    the variance that the fit takes from some directions is added to the rest.
    """
    if absorbed is not None:
        statistics = np.vstack([statistics[0] * np.clip(1 - absorbed, 0.1, 1), statistics[1:]])
    mean, variance = among_others(statistics)
    scale = np.maximum(variance / np.maximum(2 * mean, 1e-9), _FLOOR)
    tails = special.chdtrc(np.maximum(mean / scale, 1), np.abs(statistics) / scale)
    if "serial" in variable.parts:
        at = variable.parts.index("serial")
        sd = np.sqrt(np.maximum(variance[:, at], _FLOOR**2))
        departure = statistics[:, at] - mean[:, at]
        allowed = 2 * mean[0, at] * missed / (1 - missed)
        departure[0] -= np.clip(departure[0], min(allowed, 0), max(allowed, 0))
        if absorbed is None:
            tails[:, at] = 2 * special.ndtr(-np.abs(departure) / sd)
        else:
            tails[:, at] = special.ndtr(-departure / sd)

    def pvalue(scores: Floats) -> float:
        return float(calibrated_pvalue(scores[0], scores[1:]))

    return pvalue(tails.min(axis=1)), dict(zip(variable.parts, map(pvalue, tails.T), strict=True))


def _sums(values: Floats, codes: Array) -> Floats:
    """Samples × codes."""
    return values @ sparse.csr_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)))


def _standardised(values: Floats) -> Floats:
    centred = values - values.mean(axis=1, keepdims=True)
    return centred / np.maximum(centred.std(axis=1, keepdims=True), 1e-9)


def _lag_one(series: Floats) -> Floats:
    return np.vecdot(series[:, 1:], series[:, :-1]) / np.sqrt(series.shape[1] - 1)
