"""Sampling with stanli, which holds Stan's compiler and NUTS in one wheel."""

from collections.abc import Collection, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import stanli

from loopit.base.errors import InputError
from loopit.base.text import read_text
from loopit.stan.fit import Fit, FitError, Settings, summarise


def compile_program(stan_file: Path) -> str:
    """The compiled form of a Stan program, made once per process."""
    return _compile(read_text(stan_file), stan_file.resolve())


@lru_cache(maxsize=32)
def _compile(code: str, stan_file: Path) -> str:
    try:
        return stanli.stan_to_mir(code, include_paths=[stan_file.parent])
    except RuntimeError as error:
        raise InputError(f"{stan_file} does not compile: {error}") from error


def sample(
    stan_file: Path,
    data: Mapping[str, Any],
    *,
    seed: int,
    settings: Settings,
    threads: int = 1,
    monitor: Collection[str] = (),
) -> Fit:
    """Run NUTS. The draws do not depend on ``threads``.

    The diagnostics cover the variables in ``monitor``, or else the parameters block.
    """
    program = compile_program(stan_file)
    try:
        model = stanli.Model(mir=program, data=dict(data), seed=seed)
        fit = model.sample(
            seed=seed,
            chains=settings.chains,
            warmup=settings.warmup,
            samples=settings.draws,
            delta=settings.adapt_delta,
            max_depth=settings.max_treedepth,
            parallel_chains=threads,
            refresh=0,
        )
    except RuntimeError as error:
        raise FitError(str(error)) from error
    parameters = {name.partition("[")[0] for name in model.constrained_names}
    chains = {name: fit.draws(name) for name in fit.variables}
    return summarise(chains, monitor or parameters, int(fit.divergences.sum()))
