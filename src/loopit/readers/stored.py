"""What every reader of a fit returns."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import Array, Floats
from loopit.base.validate import warn
from loopit.loo.convergence import convergence


@dataclass(frozen=True)
class StoredFit:
    """A fit's variables, of which only those asked for are read.

    ``load`` maps some of ``names`` to arrays of draws × dimensions, chain after chain. ``data``
    holds the variables that do not vary by draw. ArviZ's variables are named "group/variable".
    ``ordered`` is False where only the user's care has put the draws first.
    """

    source: str
    names: tuple[str, ...]
    load: Callable[[Collection[str]], dict[str, Array]]
    data: Mapping[str, Any] = field(default_factory=dict)
    ordered: bool = True

    @classmethod
    def of(cls, source: str, draws: Mapping[str, Any]) -> "StoredFit":
        """A fit that is already in memory."""
        for name in draws:
            if not isinstance(name, str):
                raise InputError(f"{source} must be named by text, not by {name!r}")
        return cls(
            source, tuple(draws), lambda names: {name: draws[name] for name in names}, ordered=False
        )


def warn_of_sampling(source: str, lp: Floats | None, divergences: int) -> None:
    """Warn of divergences, and of chains (the rows of ``lp``) that disagree on the log density."""
    problems = [f"{divergences} divergent transitions"] if divergences else []
    if lp is not None and lp.shape[1] >= 20 and np.isfinite(lp).all():
        rhat = convergence(lp[None])[0][0]
        if rhat > 1.05:
            problems.append(f"the log density has R-hat {rhat:.2f}")
    if problems:
        warn(f"{source} may not have converged: {', and '.join(problems)}")
