"""Stan's NUTS behind one interface: embedded (stanli), or CmdStan."""

from dataclasses import dataclass

from loopit._types import Floats


class FitError(RuntimeError):
    """The sampler could not produce usable draws for this dataset."""


@dataclass(frozen=True)
class Settings:
    """NUTS settings, with Stan's defaults. ``warmup`` and ``draws`` are per chain."""

    chains: int = 4
    warmup: int = 1000
    draws: int = 1000
    adapt_delta: float = 0.8
    max_treedepth: int = 10


@dataclass(frozen=True)
class Fit:
    """Draws by variable (draws × its dimensions, chain after chain) and the worst diagnostics."""

    draws: dict[str, Floats]
    rhat: float
    ess_bulk: float
    ess_tail: float
    divergences: int
