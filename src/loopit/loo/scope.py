"""Which of a fit's observations are checked, and which of those are censored."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from loopit.base.types import ALL, Array, Floats
from loopit.families.censoring import LEFT, RIGHT, SEEN
from loopit.families.family import Terms
from loopit.families.predictive import Predictive
from loopit.loo.lazy import LazyDraws
from loopit.loo.pointwise import Pointwise, Source, require_finite

_ONE = 1 - 1e-6  # CmdStan may keep only six digits


@dataclass(frozen=True, eq=False)
class Scope:
    """``kept`` indexes the flattened observations, and ``sides`` has each one's censoring.

    None stands for all, and for none.
    """

    kept: Array | None = None
    sides: Array | None = None

    def apply(self, fit: Pointwise) -> Pointwise:
        """The fit of the kept observations, whose CDF jumps over what censoring leaves open."""
        if fit.y is not None:
            require_finite(fit.y.reshape(fit.shape), "y", self.kept)
        if self.kept is None and self.sides is None:
            return fit
        kept = np.arange(fit.n) if self.kept is None else self.kept
        changes: dict[str, Any] = {
            name: LazyDraws((fit.draws, len(kept)), partial(self._read, fit, name, kept))
            for name in ("log_lik", "cdf", "cdf_below", "y_rep")
            if getattr(fit, name) is not None
            or (name == "cdf_below" and fit.cdf is not None and self.sides is not None)
            if self.kept is not None or name != "log_lik"
        }
        if fit.source is not None and fit.y is not None:
            changes["source"] = self.source(fit.source, fit.y)
        if self.kept is not None:
            changes |= {"shape": (len(kept),), "among": (kept, fit.shape)}
        return replace(fit, y=None if fit.y is None else fit.y[kept], **changes)

    def source(self, source: Source, y: Floats) -> Source:
        """``y`` has all the observations, flattened."""
        sides, kept = self.sides, np.arange(len(y)) if self.kept is None else self.kept
        if sides is not None and isinstance(source, Predictive) and not source.censored:
            source, sides = source.censored_at(sides), None  # which gives its likelihood too
        return _Scoped(source, np.where(np.isfinite(y), y, y[kept[0]]), kept, sides)

    def place(self, index: int) -> int:
        """A kept observation's position among all."""
        return index if self.kept is None else int(self.kept[index])

    def alike(self, place: int, n: int) -> "Scope":
        """The scope of ``n`` observations that are censored as the one at ``place`` is."""
        return Scope(None, None if self.sides is None else np.full(n, self.sides[place]))

    def spread(self, values: Floats, shape: tuple[int, ...]) -> Floats:
        """The kept observations' values in their places, with NaN in the others."""
        if self.kept is None:
            return values.reshape(shape)
        whole = np.full(shape, np.nan)
        whole.flat[self.kept] = values
        return whole

    def restore(self, new: Array, y: Floats) -> Array:
        """Simulated data, with the placeholders by which a program may tell what is missing."""
        if self.kept is None:
            return new
        mixed = y.reshape(new.shape).copy()
        mixed.flat[self.kept] = new.flat[self.kept]
        return mixed if np.any(mixed % 1) else mixed.astype(new.dtype)

    def _read(self, fit: Pointwise, name: str, kept: Array, draws: Array, rows: Array) -> Array:
        columns = kept[rows]

        def part(key: str) -> Array:
            values = getattr(fit, key)
            if isinstance(values, LazyDraws):
                return values.read(draws, columns)
            return values[np.ix_(draws, columns)]

        if self.sides is None or name == "log_lik":
            return part(name)
        sides = self.sides[columns]
        if name == "y_rep":
            assert fit.y is not None
            return _censored_draws(part(name), fit.y[columns], sides)
        upper = part("cdf")
        if name == "cdf":
            return np.where((sides == RIGHT) & ~np.isnan(upper), 1.0, upper)
        return _foot(upper if fit.cdf_below is None else part("cdf_below"), upper, sides)


def _foot(below: Floats, upper: Floats, sides: Array) -> Floats:
    """Where a censored observation's jump starts. One that already ends at 1 is left as it is."""
    return np.select([sides == LEFT, (sides == RIGHT) & (upper < _ONE)], [0.0, upper], below)


def _censored_draws(y_rep: Array, y: Floats, sides: Array) -> Floats:
    """Draws in the censored set tie with y. Draws that never pass y were censored already."""
    beyond = y_rep > y
    seen = (y_rep == y) & beyond.any(axis=0)
    right = np.where(seen, np.nextafter(y, -np.inf), np.minimum(y_rep, y))
    return np.select([sides == RIGHT, sides == LEFT], [right, np.maximum(y_rep, y)], y_rep)


@dataclass(frozen=True, eq=False)
class _Scoped:
    whole: Source
    y: Floats
    kept: Array
    sides: Array | None

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.kept), self.whole.shape[1]

    def terms(self, y: Array, rows: slice, draws: slice = ALL) -> Terms:
        places = self.kept[rows]
        parts = []
        for run in np.split(places, np.flatnonzero(np.diff(places) > 16) + 1):
            terms = self.whole.terms(self.y, slice(run[0], run[-1] + 1), draws)
            mass = np.zeros(terms.log_lik.shape) if terms.mass is None else terms.mass
            parts.append(np.array([terms.log_lik, terms.below, mass])[:, run - run[0]])
        log_lik, below, mass = np.concatenate(parts, axis=1)
        if self.sides is not None:
            sides, upper = self.sides[places, None], below + mass
            below = _foot(below, upper, sides)
            mass = np.where(sides == SEEN, mass, np.where(sides == RIGHT, 1, upper) - below)
        return Terms(log_lik, below, mass if mass.any() else None)
