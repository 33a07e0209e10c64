"""One observation model: its density, its CDF and its random draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy  # its submodules load on first use; scipy.stats would double a job's start-up

from loopit.base.types import Array, Floats


@dataclass(frozen=True)
class Terms:
    """Observations × draws: log p(y), P(Y < y) if known, and P(Y = y) where the CDF jumps."""

    log_lik: Floats
    below: Floats | None = None
    mass: Floats | None = None

    def randomised(self, share: Floats) -> Floats:
        """The CDF, moved a ``share`` of the way up its jump if it has one."""
        assert self.below is not None
        return self.below if self.mass is None else self.below + share * self.mass


@dataclass(frozen=True)
class Family:
    """A SciPy distribution or its name, and how its arguments follow from ``parameters``.

    ``fast`` gives the same terms sooner, and ``cdf`` takes the place of SciPy's.
    """

    parameters: str
    scipy_law: Any
    convert: Callable[..., tuple[Any, ...]] = lambda *same: same
    fast: Callable[..., Terms | None] | None = None
    cdf: Callable[..., Floats] | None = None

    @property
    def law(self) -> Any:
        named = isinstance(self.scipy_law, str)
        return getattr(scipy.stats, self.scipy_law) if named else self.scipy_law

    @property
    def discrete(self) -> bool:
        return isinstance(self.law, scipy.stats.rv_discrete)

    def terms(self, y: Floats, arguments: Sequence[Array]) -> Terms:
        """``y`` is a column. Invalid arguments give values that are not finite, and no warning."""
        with np.errstate(all="ignore"):
            terms = self.fast and self.fast(y, *arguments)
            if terms and np.isfinite(terms.log_lik.sum()):
                return terms
            given, discrete = self.convert(*arguments), self.discrete
            log_lik = (self.law.logpmf if discrete else self.law.logpdf)(y, *given)
            below = np.clip((self.cdf or self.law.cdf)(y - discrete, *given), 0, 1)
            return Terms(log_lik, below, np.exp(log_lik) if discrete else None)

    def frozen(self, arguments: Sequence[Array]) -> Any:
        given = self.convert(*arguments)
        if self.law.name in ("binom", "betabinom"):  # whose draws need trials as integers
            given = (np.rint(given[0]).astype(int), *given[1:])
        return self.law(*given)
