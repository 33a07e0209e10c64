"""The observation model at every posterior draw."""

from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import ALL, Array, Floats
from loopit.families.family import Family, Terms


class Predictive:
    """A family whose arguments broadcast to ``shape``, which is observations × draws.

    They are evaluated a few observations at a time, so that the work stays in cache.
    """

    def __init__(self, family: Family, *arguments: Array, shape: tuple[int, ...] = ()) -> None:
        self.family = family
        self._arguments = [np.atleast_2d(values) for values in arguments]
        self.shape = np.broadcast_shapes(shape, *(values.shape for values in self._arguments))

    @staticmethod
    def from_scipy(frozen: Any, draws: int, n: int) -> "Predictive":
        """From a frozen distribution whose parameters broadcast to draws × observations."""
        if not hasattr(frozen, "dist"):
            raise InputError(
                "predictive() must return a frozen SciPy distribution such as "
                f"scipy.stats.norm(mu, sigma), not {type(frozen).__name__}"
            )
        shapes, loc, scale = frozen.dist._parse_args(*frozen.args, **frozen.kwds)
        arguments = [*shapes, loc, *([] if hasattr(frozen, "pmf") else [scale])]
        for values in arguments:
            try:
                np.broadcast_to(values, (draws, n))
            except ValueError:
                raise InputError(
                    f"predictive() has a parameter of shape {np.shape(values)}, which does not "
                    f"broadcast to draws × observations, {(draws, n)}"
                ) from None
        transposed = (np.broadcast_to(values, (draws, n)).T for values in arguments)
        return Predictive(Family("", frozen.dist), *transposed, shape=(n, draws))

    def terms(self, y: Array, rows: slice, draws: slice = ALL) -> Terms:
        """Of some of the observations ``y``."""
        arguments = [np.ascontiguousarray(a, dtype=float) for a in self._part(rows, draws)]
        return self.family.terms(y[rows, None].astype(float), arguments)

    def distribution(self, rows: slice | Array, draws: slice) -> Any:
        """The frozen SciPy distribution of some observations, as draws × observations."""
        return self.family.frozen([values[rows, draws].T for values in self._whole()])

    def plug_in(self, rows: slice | Array) -> Any:
        """The same at the posterior mean of the parameters."""
        return self.family.frozen([values[rows].mean(axis=1) for values in self._whole()])

    def simulate(self, draw: int, rng: np.random.Generator) -> Array:
        """A new response vector at one posterior draw."""
        at_draw = self.distribution(ALL, slice(draw, draw + 1))
        return at_draw.rvs(size=(1, self.shape[0]), random_state=rng)[0]

    def _part(self, rows: slice, draws: slice) -> list[Floats]:
        """An axis of length 1 stays so, which spares the family repeated work."""
        return [
            values[rows if values.shape[0] > 1 else ALL, draws if values.shape[1] > 1 else ALL]
            for values in self._arguments
        ]

    def _whole(self) -> list[Array]:
        return [np.broadcast_to(values, self.shape) for values in self._arguments]
