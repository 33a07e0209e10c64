"""From a fit to PITs: by leave-one-out with moment matching, or draw by draw."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from loopit.base.progress import progress_bar
from loopit.base.types import ALL, Array, Floats
from loopit.base.validate import warn
from loopit.checking.findings import LooDiagnostics
from loopit.checking.recipe import Recipe
from loopit.loo.cautions import cautions, unreliable
from loopit.loo.pits import Chance, compute_pits, inside, loo_kind
from loopit.loo.pointwise import Pointwise
from loopit.loo.psis import pareto_k_threshold
from loopit.loo.verifying.rounding import rounded_away

if TYPE_CHECKING:
    from loopit.stan.program import Program

_PURPOSES = (
    *("stan", "ties", "moments", "spp", "upc", "draws", "replicate"),
    *("null ties", "null", "curve"),
)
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
    #: The recipe's spare variables, perhaps of the first draws alone.
    spares: Mapping[str, Array] = field(default_factory=dict)


def loo_pits(
    posterior: Posterior, seed: Seed, moment_match: int, progress: bool = False
) -> tuple[Floats, LooDiagnostics]:
    """LOO-PITs, with up to ``moment_match`` of the worst mended if the program is known."""
    fit = posterior.recipe.pointwise(posterior.draws)
    uniform = seed.rng("ties").random(fit.n)
    with progress_bar(None, "LOO-PIT", progress, fit.n) as bar:
        loo = compute_pits(fit, [loo_kind(fit)], Chance(uniform), advance=bar.update)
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
    for message in (rounded_away(fit, loo.values[loo_kind(fit)]), *cautions(fit, loo.pareto_k)):
        if message:
            warn(message)
    remaining = unreliable(loo.pareto_k, fit.draws)
    return loo.values[loo_kind(fit)].reshape(fit.shape), LooDiagnostics(
        pareto_k=loo.pareto_k.reshape(fit.shape),
        threshold=pareto_k_threshold(fit.draws),
        p_loo=loo.p_loo,
        elpd_loo=loo.elpd_loo,
        unreliable=tuple(remaining.tolist()),
        mended=tuple(np.setdiff1d(high, remaining).tolist()),
        elpd=loo.elpd.reshape(fit.shape),
    )


def one_draw_pits(fit: Pointwise, seed: Seed) -> Floats:
    """The PITs of SPP: the CDF at one posterior draw, chosen at random."""
    rng = seed.rng("spp")
    draw = int(rng.integers(fit.draws))
    terms = fit.terms(ALL, slice(draw, draw + 1))
    return inside(terms.randomised(rng.random((fit.n, 1)))).reshape(fit.shape)


def every_draw_pits(fit: Pointwise, seed: Seed, progress: bool) -> Floats:
    """The PITs of UPC, as draws × observations. Counts are randomised afresh for each draw."""
    chance = Chance(np.zeros(fit.n), upc=lambda: seed.rng("upc").random((fit.draws, fit.n)).T)
    with progress_bar(None, "UPC", progress, fit.n) as bar:
        return compute_pits(fit, ["upc"], chance, advance=bar.update).values["upc"]
