"""Forms of any family: truncated, mixed, zero-inflated and hurdle. Each appends its arguments."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import accumulate

import numpy as np
from scipy.special import log_expit

from loopit.base.errors import InputError
from loopit.base.types import Array, Floats
from loopit.families.categories import SIMPLEX_TOLERANCE
from loopit.families.family import Arguments, Family, Shape, require_valid
from loopit.families.law import Converted, Formula


def truncated(family: Family) -> Family:
    """Appends the lower and the upper bound. Both are in the support, as in Stan's ``T[,]``."""
    return _Truncated(family)


def mixture(families: Sequence[Family], log: bool = False) -> Family:
    """Takes the arguments of each family in turn, and then a weight, or its ``log``, for each."""
    if len({family.discrete for family in families}) != 1:
        raise InputError("the parts of a mixture must be all discrete or all continuous")
    mixed, size = _Mixture(families), len(families)
    if log:
        return mixed
    return rearranged(mixed, mixed.parameters, lambda *a: (*a[:-size], *map(np.log, a[-size:])))


def zero_inflated(family: Family, logit: bool = False) -> Family:
    """Appends the probability of an extra zero, or its ``logit``."""
    return rearranged(
        _Mixture([family, _Point(0)]),
        (*family.parameters, "zi"),
        lambda *a: (*a[:-1], *_shares(a[-1], logit)),
    )


def hurdle(family: Family, logit: bool = False) -> Family:
    """Appends the probability of zero, or its ``logit``. Counts are otherwise at least 1."""
    rest = family
    if family.discrete:
        rest = rearranged(truncated(family), family.parameters, lambda *a: (*a, 1, np.inf))
    return rearranged(zero_inflated(rest, logit), (*family.parameters, "hu"), lambda *same: same)


def zero_one_inflated(family: Family) -> Family:
    """Appends the probability of an extra 0 or 1, and the probability that it is then 1."""

    def convert(*arguments: Array) -> Arguments:
        (rest, either), (zero, one) = (_shares(p, logit=False) for p in arguments[-2:])
        return *arguments[:-2], rest, either + zero, either + one

    mixed = _Mixture([family, _Point(0), _Point(1)])
    return rearranged(mixed, (*family.parameters, "zoi", "coi"), convert)


def rearranged(
    family: Family, names: Sequence[str], convert: Formula, vectors: tuple[int, ...] | None = None
) -> Family:
    """With the parameters ``names``, whose values ``family`` alone judges."""
    domains = {str(position): lambda _: True for position in range(len(names))}
    changed = Converted(family, domains, convert)
    changed.parameters, changed.vectors = tuple(names), vectors or family.vectors
    return changed


def _shares(p: Array, logit: bool) -> tuple[Floats, Floats]:
    """log(1 − p) and log p."""
    return (log_expit(-p), log_expit(p)) if logit else (np.log1p(-p), np.log(p))


class _Point(Family):
    """All the probability at one value."""

    parameters = ()
    discrete = True

    def __init__(self, value: int) -> None:
        self.value = value

    def log_density(self, y: Array, arguments: Arguments) -> Floats:
        return np.where(y == self.value, 0.0, -np.inf)

    def log_cdf(self, y: Array, arguments: Arguments) -> Floats:
        return np.where(y >= self.value, 0.0, -np.inf)

    def log_sf(self, y: Array, arguments: Arguments) -> Floats:
        return np.where(y < self.value, 0.0, -np.inf)

    def is_atom(self, y: Array) -> Array:
        return np.asarray(y == self.value)


class _Truncated(Family):
    def __init__(self, base: Family) -> None:
        self.base, self.discrete, self.vectors = base, base.discrete, base.vectors
        self.parameters = (*base.parameters, "lower", "upper")

    def log_density(self, y: Array, arguments: Arguments) -> Floats:
        *own, lower, upper = arguments
        inside = np.where((y < lower) | (y > upper), -np.inf, self.base.log_density(y, own))
        return inside - self._log_kept(arguments)

    def log_cdf(self, y: Array, arguments: Arguments) -> Floats:
        return self.log_between(np.array(-np.inf), y, arguments)

    def log_sf(self, y: Array, arguments: Arguments) -> Floats:
        return self.log_between(y, np.array(np.inf), arguments)

    def log_between(self, low: Array, high: Array, arguments: Arguments) -> Floats:
        *own, lower, upper = arguments
        ends = np.maximum(low, self.before(lower)), np.minimum(high, upper)
        return self.base.log_between(*ends, own) - self._log_kept(arguments)

    def is_atom(self, y: Array) -> Array:
        return self.base.is_atom(y)

    def _log_kept(self, arguments: Arguments) -> Floats:
        *own, lower, upper = arguments
        kept = self.base.log_between(self.before(lower), upper, own)
        return np.where((kept > -np.inf) & (lower <= upper), kept, np.nan)


class _Mixture(Family):
    """Its last arguments are the logs of the weights."""

    def __init__(self, parts: Sequence[Family]) -> None:
        self.parts = parts
        self.starts = [0, *accumulate(len(part.parameters) for part in parts)]
        own = (name for part in parts for name in part.parameters)
        self.parameters = (*own, *(f"weight{i + 1}" for i in range(len(parts))))
        self.vectors = tuple(
            self.starts[i] + place for i, part in enumerate(parts) for place in part.vectors
        )
        self.discrete = all(part.discrete for part in parts)
        self.circular = all(part.circular or isinstance(part, _Point) for part in parts)

    def log_density(self, y: Array, arguments: Arguments) -> Floats:
        atom = self.is_atom(y)

        def log_density(part: Family, own: Arguments) -> Floats:
            """A density adds nothing to the probability of an atom."""
            values = part.log_density(y, own)
            if not (void := atom & ~part.is_atom(y)).any():
                return values
            return np.where(void, part.log_cdf(np.array(-np.inf), own), values)  # NaN if invalid

        return self._mixed(log_density, arguments)

    def log_cdf(self, y: Array, arguments: Arguments) -> Floats:
        return self._mixed(lambda part, own: part.log_cdf(y, own), arguments)

    def log_sf(self, y: Array, arguments: Arguments) -> Floats:
        return self._mixed(lambda part, own: part.log_sf(y, own), arguments)

    def log_between(self, low: Array, high: Array, arguments: Arguments) -> Floats:
        return self._mixed(lambda part, own: part.log_between(low, high, own), arguments)

    def is_atom(self, y: Array) -> Array:
        return reduce(np.logical_or, (part.is_atom(y) for part in self.parts))

    def draw(self, rng: np.random.Generator, shape: Shape, arguments: Arguments) -> Array:
        values, left = np.zeros(shape), rng.random(shape)
        for part, own, log_weight in self._split(arguments):
            require_valid(~np.isnan(log_weight))
            values = np.where(left >= 0, part.draw(rng, shape, own), values)
            left = left - np.exp(log_weight)
        return values

    def _mixed(self, formula: Formula, arguments: Arguments) -> Floats:
        weighted = (formula(part, own) + weight for part, own, weight in self._split(arguments))
        return reduce(np.logaddexp, weighted)

    def _split(self, arguments: Arguments) -> Iterator[tuple[Family, Arguments, Floats]]:
        weights = arguments[self.starts[-1] :]
        total = reduce(np.logaddexp, weights)
        total = np.where(np.abs(total) < SIMPLEX_TOLERANCE, total, np.nan)
        for i, part in enumerate(self.parts):
            yield part, arguments[self.starts[i] : self.starts[i + 1]], weights[i] - total
