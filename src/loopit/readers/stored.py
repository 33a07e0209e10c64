"""What every reader of a fit returns."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from loopit.base.errors import InputError
from loopit.base.types import Array
from loopit.readers.screen import NO_CHAINS


@dataclass(frozen=True)
class StoredFit:
    """A fit's variables, of which only those asked for are read.

    ``load`` maps some of ``names`` to arrays of draws × dimensions, chain after chain. ``data``
    holds the variables that do not vary by draw. ArviZ's variables are named "group/variable".
    ``ordered`` is False where only the user's care has put the draws first. ``unscreened`` says,
    for the summary, what the convergence screen cannot see. ``tools`` may have made the fit.
    ``head`` loads the first few draws alone, where that saves time. ``labels`` reads the
    coordinates of the observations' dimensions.
    """

    source: str
    names: tuple[str, ...]
    load: Callable[[Collection[str]], dict[str, Array]]
    data: Mapping[str, Any] = field(default_factory=dict)
    ordered: bool = True
    unscreened: str = ""
    tools: tuple[str, ...] = ()
    head: Callable[[Collection[str]], dict[str, Array]] | None = None
    labels: Callable[[], Mapping[str, Array]] = dict

    @classmethod
    def of(cls, source: str, draws: Mapping[str, Any]) -> "StoredFit":
        """A fit that is already in memory."""
        for name in draws:
            if not isinstance(name, str):
                raise InputError(f"{source} must be named by text, not by {name!r}")

        def load(names: Collection[str]) -> dict[str, Array]:
            return {name: draws[name] for name in names}

        return cls(source, tuple(draws), load, ordered=False, unscreened=NO_CHAINS)
