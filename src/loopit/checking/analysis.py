"""From a fit to PITs: by leave-one-out with moment matching, or draw by draw."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from loopit._loo import cautions, inside, leave_one_out, unreliable
from loopit._pointwise import ALL, Pointwise, blocks
from loopit._types import Array, Floats
from loopit._validate import warn
from loopit.checking.progress import progress_bar
from loopit.checking.recipe import Recipe
from loopit.checking.result import LooDiagnostics
from loopit.psis import pareto_k_threshold

if TYPE_CHECKING:
    from loopit.checking.program import Program

_PURPOSES = ("stan", "ties", "moments", "spp", "upc", "draws", "replicate")
# Keeps these streams apart from numpy.random.default_rng(seed), which may have made the data.
_SALT = 0x100917


@dataclass(frozen=True)
class Seed:
    """Random streams that depend on the user's seed, the refit's number and the purpose alone."""

    seed: int
    refit: int = 0

    def rng(self, purpose: str) -> np.random.Generator:
        key = (_SALT, self.refit, _PURPOSES.index(purpose))
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def for_stan(self, purpose: str = "stan") -> int:
        return int(self.rng(purpose).integers(1, 2**31))

    def for_refit(self, number: int) -> "Seed":
        return replace(self, refit=number)


@dataclass(frozen=True)
class Posterior:
    """A fit's draws, how to use them, and the program behind them if it is known."""

    recipe: Recipe
    draws: Mapping[str, Array]
    program: "Program | None" = None


def loo_pits(
    posterior: Posterior, seed: Seed, moment_match: int, progress: bool = False
) -> tuple[Floats, LooDiagnostics]:
    """LOO-PITs, with up to ``moment_match`` of the worst mended if the program is known."""
    fit = posterior.recipe.pointwise(posterior.draws)
    uniform = seed.rng("ties").random(fit.n)
    with progress_bar(None, "LOO-PIT", progress, fit.n) as bar:
        loo = leave_one_out(fit, uniform, advance=bar.update)
    high = unreliable(loo.pareto_k, fit.draws)
    if posterior.program is not None and moment_match and len(high):
        from loopit.checking.mending import CannotMend, Mender

        try:
            mender = Mender(posterior.program, posterior.recipe, posterior.draws)
            for index in progress_bar(high[:moment_match], "Moment matching", progress):
                mender.mend(loo, index, uniform[index], seed.for_stan("moments"))
        except CannotMend as error:
            warn(f"moment matching stopped: {error}")
        if len(high) > moment_match:
            warn(
                f"moment matching tried only the worst {moment_match} of {len(high)} observations "
                "with high Pareto k; raise --moment-match to try more"
            )
    for message in cautions(fit, loo.pareto_k):
        warn(message)
    remaining = unreliable(loo.pareto_k, fit.draws)
    return loo.pit.reshape(fit.shape), LooDiagnostics(
        pareto_k=loo.pareto_k.reshape(fit.shape),
        threshold=pareto_k_threshold(fit.draws),
        p_loo=float(np.sum(loo.lpd - loo.elpd)),
        elpd_loo=float(np.sum(loo.elpd)),
        unreliable=tuple(remaining.tolist()),
        mended=tuple(np.setdiff1d(high, remaining).tolist()),
    )


def one_draw_pits(fit: Pointwise, seed: Seed) -> Floats:
    """The PITs of SPP: the CDF at one posterior draw, chosen at random."""
    rng = seed.rng("spp")
    draw = int(rng.integers(fit.draws))
    return _pits_at(fit, slice(draw, draw + 1), rng).reshape(fit.shape)


def every_draw_pits(fit: Pointwise, seed: Seed, progress: bool) -> Floats:
    """The PITs of UPC, as draws × observations. Counts are randomised afresh for each draw."""
    rng, pits = seed.rng("upc"), np.empty((fit.draws, fit.n))
    for part in progress_bar(list(blocks(fit.draws, fit.n)), "UPC", progress):
        pits[part] = _pits_at(fit, part, rng)
    return pits


def _pits_at(fit: Pointwise, draws: slice, rng: np.random.Generator) -> Floats:
    uniform = rng.random((draws.stop - draws.start, fit.n)).T
    return inside(fit.randomised_cdf(ALL, uniform, draws)).T
