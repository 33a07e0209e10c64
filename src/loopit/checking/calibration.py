"""The parametric bootstrap: simulate from the posterior predictive, refit, and rank the result."""

import math
import multiprocessing
import warnings
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from loopit.base.errors import InputError, LoopitWarning
from loopit.base.progress import progress_bar
from loopit.base.types import Floats
from loopit.base.validate import warn
from loopit.checking.analysis import Posterior, Seed, loo_pits
from loopit.checking.findings import Calibration
from loopit.checking.options import Options
from loopit.checking.recipe import Recipe
from loopit.stan.fit import FitError, Settings
from loopit.stan.program import Program
from loopit.uniformity import calibrated_pvalue, simulated_envelope
from loopit.uniformity.scores import SCORES

_RHAT = 1.05


@dataclass(frozen=True)
class _Outcome:
    """A refit's sorted PITs, or why it failed."""

    pit: Floats | None = None
    converged: bool = True
    failure: str | None = None


@dataclass(frozen=True)
class Refitter:
    """All that is done to the observed data, ready to be done to simulated data."""

    path: Path
    data: Mapping[str, Any]
    recipe: Recipe
    settings: Settings
    moment_match: int
    code: str | None
    backend: str

    @staticmethod
    def of(program: Program, recipe: Recipe, settings: Settings, moment_match: int) -> "Refitter":
        if recipe.scope.sides is not None:
            raise InputError(
                "--calibrate cannot censor simulated data as these were marked or found to be; "
                "use --one-fit"
            )
        code = recipe.refit_code(program.code)
        path = program.path.resolve()
        return Refitter(path, program.data, recipe, settings, moment_match, code, program.backend)

    def check(self, refits: int, alpha: float) -> None:
        """Refuse, before any sampling, a calibration that could not work."""
        if 1 / (refits + 1) > alpha or refits < 3:
            raise InputError(
                f"{refits} refits cannot reject at alpha = {alpha:g}: calibrate with at least "
                f"{max(3, math.ceil(1 / alpha) - 1)}"
            )
        if "y_rep" in self.recipe.variables and refits > self.settings.chains * self.settings.draws:
            raise InputError(f"{refits} refits need as many draws of y_rep; raise --draws")
        if self.recipe.y_name not in self.data and self.recipe.family is not None:
            raise InputError(
                f"{self.recipe.y_name} is transformed data, which --calibrate can replace only "
                "if the likelihood is derived; leave out --family"
            )
        if not self.recipe.variables and self.recipe.family is None:  # derived, so it reads them
            return
        others = {name: value for name, value in self.data.items() if name != self.recipe.y_name}
        try:
            Program(self.path, others, 1, self.code, self.backend)
        except InputError:
            return
        raise InputError(
            f"{self.path} does not read {self.recipe.y_name}, so refits would not see the "
            "simulated data; name the program's outcome with --y"
        )

    def __call__(self, changes: Mapping[str, Any], seed: Seed) -> _Outcome:
        # One BLAS thread, so that no rounding depends on where the refit runs.
        with warnings.catch_warnings(), threadpool_limits(1):
            warnings.simplefilter("ignore", LoopitWarning)
            try:
                data = {**self.data, **changes}
                program = Program(self.path, data, seed.for_stan(), self.code, self.backend)
                fit = program.sample(self.settings)
                recipe = self.recipe.refitted(data, self.code, fit.draws)
                pit, _ = loo_pits(Posterior(recipe, fit.draws, program), seed, self.moment_match)
            except (FitError, InputError) as error:
                return _Outcome(failure=str(error))
        return _Outcome(np.sort(pit, axis=None), fit.rhat <= _RHAT and not fit.divergences)


def calibrate(
    refitter: Refitter, posterior: Posterior, pit: Floats, options: Options
) -> Calibration:
    """Rank each test's score for ``pit`` among its scores for simulated and refitted data."""
    refits, alpha = int(options.calibrate), options.alpha
    datasets = _datasets(posterior, refits, Seed(options.seed))
    outcomes = _run(refitter, datasets, min(options.workers, refits))
    done = list(progress_bar(outcomes, "Refitting", options.progress, refits))
    simulated = np.array([outcome.pit for outcome in done if outcome.pit is not None])
    failures = Counter(outcome.failure for outcome in done if outcome.failure is not None)
    if failures:
        message = f"{failures.total()} of {refits} refits failed, most often with: "
        message += failures.most_common(1)[0][0]
        if len(simulated) < 3 or 1 / (len(simulated) + 1) > alpha:
            raise InputError(f"too few refits are left to calibrate on. {message}")
        warn(f"the calibrated p-values may be biased, since {message}")
    unconverged = sum(not outcome.converged for outcome in done)
    if unconverged > refits / 10:
        warn(f"{unconverged} of {refits} refits had divergences or R-hat above {_RHAT}")

    ordered = np.sort(pit, axis=None)
    pvalues = {
        test: float(calibrated_pvalue(SCORES[test](ordered[None])[0], SCORES[test](simulated)))
        for test in options.reported("loo")
    }
    band = simulated_envelope(simulated, alpha)
    pvalues["envelope"] = float(band.pvalue(ordered))
    size = len(simulated)
    shares = {test: p * (size + 1) / (size + 2) for test, p in pvalues.items()}  # never 0 or 1
    mcse = {test: math.sqrt(share * (1 - share) / size) for test, share in shares.items()}
    return Calibration(refits, failures.total(), unconverged, pvalues, mcse, band)


def _datasets(
    posterior: Posterior, count: int, seed: Seed
) -> Iterator[tuple[dict[str, Any], Seed]]:
    """Each from its own posterior draw, as far as there are draws enough."""
    recipe, draws = posterior.recipe, posterior.draws
    order = seed.rng("draws").permutation(recipe.pointwise(draws).draws)
    for number, draw in enumerate(np.resize(order, count).tolist(), 1):
        own = seed.for_refit(number)
        yield recipe.replicate(draws, draw, own.rng("replicate")), own


def _run(
    refitter: Refitter, datasets: Iterable[tuple[dict[str, Any], Seed]], workers: int
) -> Iterator[_Outcome]:
    """The outcomes in order. Few are queued at a time, so that an interrupt stops the work soon."""
    if workers == 1:
        yield from (refitter(*dataset) for dataset in datasets)
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    pending: deque[Future[_Outcome]] = deque()
    try:
        for dataset in datasets:
            pending.append(pool.submit(refitter, *dataset))
            if len(pending) >= 4 * workers:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)
    finally:
        pool.shutdown(cancel_futures=True)
