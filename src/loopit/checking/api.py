"""``loopit.check``."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from loopit.base.errors import InputError, LoopitWarning
from loopit.base.validate import as_count, as_number, warn
from loopit.base.wording import errors_in_own_terms, in_own_terms, option
from loopit.checking import fits
from loopit.checking.analysis import Posterior
from loopit.checking.null_checks import add_to_fit, add_to_pits
from loopit.checking.options import Options
from loopit.checking.result import CheckResult
from loopit.checking.sources import GivenPits, existing, identify, open_roles
from loopit.checking.variables import Wanted, as_wanted, find_in_data, names_asked, with_labels
from loopit.checking.verdict import judge_pits, judge_posterior, with_calibration
from loopit.checking.verifying import marked, renumbered, verified
from loopit.readers.arviz import is_arviz
from loopit.readers.stan_data import as_variables
from loopit.readers.stored import StoredFit
from loopit.stan.fit import Settings

_Path = str | os.PathLike[str]


@errors_in_own_terms()
def check(
    source: Any = None,
    *,
    data: _Path | Mapping[str, Any] | None = None,
    program: _Path | None = None,
    column: str | None = None,
    family: str | None = None,
    log_lik: _Path | ArrayLike | None = None,
    cdf: _Path | ArrayLike | None = None,
    cdf_below: _Path | ArrayLike | None = None,
    y: _Path | ArrayLike | None = None,
    y_rep: _Path | ArrayLike | None = None,
    omit: str | ArrayLike | None = None,
    left_censored: str | ArrayLike | None = None,
    right_censored: str | ArrayLike | None = None,
    test: str | None = None,
    method: str = "loo",
    alpha: float = 0.05,
    seed: int = 1,
    moment_match: int = 50,
    calibrate: int = 0,
    one_fit: bool = False,
    against: str | Sequence[str] | Mapping[str, ArrayLike] | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    adapt_delta: float | None = None,
    backend: str | None = None,
    workers: int = 1,
    progress: bool = False,
) -> CheckResult:
    """Check a model by the uniformity of its PITs, Σ_s w_si F(y_i | θ_s) for LOO weights w.

    Args:
        source: PIT values (an array, data frame, file or stream); a finished fit (CmdStan's CSV
            files, a cmdstanpy fit, an ArviZ netCDF file or object, or a mapping of names to
            arrays of draws × dimensions); or a ``.stan`` file to sample.
        data: The model's data, as a JSON file, a mapping or a data frame.
        program: The Stan program of a finished fit, for its likelihood and for moment matching.
        column: The name, or number from 1, of the PITs' column in a table. A data frame's
            index is not a column.
        family: The observation model as Stan writes it, such as "normal(a + b * x, sigma)".
            With a program it is rarely needed, since the likelihood is read from there.
        log_lik, cdf, cdf_below, y, y_rep: The names of these variables, if they are not the
            usual ones; or, with no ``source``, the arrays or their files, as for
            :func:`loopit.loo_pit`. Of a program's several outcomes, ``y`` chooses one.
        omit: The observations to leave out, such as missing ones: a mask that is true for
            those, their numbers from 1 as text ("1-10,15"), a 0/1 variable of the data, or a
            value of one ("y=-999"). The others keep their numbers.
        left_censored, right_censored: The observations, given in the same ways, of which only
            Y ≤ y or only Y > y is known. A program's own censoring needs neither.
        test: The test that gives the verdict. The default is "pot_c", and "ad" for UPC.
        method: "loo", "spp", "upc", or "sequence" for the paper's order of them.
        alpha: The level of the test.
        seed: Decides sampling, randomised PITs and calibration.
        moment_match: The most observations with high Pareto k to try to mend, worst first.
        calibrate: The number of simulated datasets to refit, for calibrated p-values.
        one_fit: Take the verdict from the p-value calibrated from this one fit. With CDFs, that
            p-value is in the result's ``one_fit`` either way.
        against: Variables on which the PITs should not depend: names in the data or the PITs'
            table, or values by name. "row" is the observations' order.
        chains, warmup, draws, adapt_delta: For a program; by default 4, 1000, 1000 and 0.8.
        backend: "stanli", the embedded Stan, or "cmdstan", which runs all of Stan.
        workers: Threads for the chains and processes for the refits. It changes no result.
            With more than one, a script that calibrates needs ``if __name__ == "__main__":``.
        progress: Show long work on standard error.

    Example:
        >>> import numpy as np
        >>> result = check(np.random.default_rng(1).beta(0.5, 0.5, size=200))
        >>> result.rejected, result.suggestions
        (True, ('too_narrow',))

    Reference:
        Tesso and Vehtari (2026), LOO-PIT predictive model checking, arXiv:2603.02928.
    """
    test = None if test is None else str(test).lower().replace("-", "_")
    options = Options(
        *(test, str(method).lower(), alpha, seed, moment_match, calibrate, workers, progress),
        one_fit=one_fit,
        against=as_wanted(against),
        backend="stanli" if backend is None else str(backend).lower(),
        marks=_given(omit=omit, left_censored=left_censored, right_censored=right_censored),
    )
    roles = _given(family=family, log_lik=log_lik, cdf=cdf, cdf_below=cdf_below, y=y, y_rep=y_rep)
    sampler = _given(chains=chains, warmup=warmup, draws=draws, adapt_delta=adapt_delta)
    column = None if column is None else str(column)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", LoopitWarning)
        source, roles = open_roles(source, roles, data)
        found = _identify(source, roles, column, options)
        if not isinstance(found, Path):
            _refuse("a Stan program to sample", **sampler, calibrate=calibrate or None)
            _refuse("a Stan program", backend=backend if program is None else None)
        if isinstance(found, GivenPits):
            _refuse("a fit", **roles, program=program, method=method != "loo" or None)
            _refuse("a fit", data=None if options.against else data, one_fit=one_fit or None)
            _refuse("a fit", **options.marks)
            options.check_size(found.values.size)
            result = replace(judge_pits(found.values, "given", options), source=found.source)
            result = add_to_pits(result, found, as_variables(data), options)
        else:
            _refuse("a table of PITs", column=column)
            values = as_variables(data)
            if isinstance(found, Path):
                _refuse("a finished fit", program=program, **_arrays(roles))
                result = _check_program(found, values, roles, _settings(sampler), options)
            else:
                result = _check_fit(found, values, roles, program, options)
    return replace(result, warnings=_pass_on(caught), notes=tuple(map(in_own_terms, result.notes)))


def _check_fit(
    stored: StoredFit,
    data: Mapping[str, Any],
    roles: dict[str, Any],
    path: _Path | None,
    options: Options,
) -> CheckResult:
    names = {role: role if role in _arrays(roles) else name for role, name in roles.items()}
    if "y" in _arrays(roles):
        data = {**data, "y": roles["y"]}
    # What the user gives takes the place of what the fit holds.
    held = {key: value for key, value in stored.data.items() if key.rpartition("/")[2] not in data}
    data, program = {**held, **data}, None if path is None else existing(path)
    posterior = fits.stored_posterior(stored, program, data, names, options)
    tools = stored.tools or (("Stan",) if program or "lp__" in stored.names else ())
    posterior, notes = verified(posterior, data, options, tools)
    wanted = _wanted(posterior, with_labels(data, stored, options.against), options)
    result = add_to_fit(judge_posterior(posterior, options), posterior, wanted, options)
    source = f"{stored.source} ({stored.unscreened})" if stored.unscreened else stored.source
    return _described(result, source, posterior, options, notes)


def _check_program(
    path: Path, data: Mapping[str, Any], names: dict[str, str], settings: Settings, options: Options
) -> CheckResult:
    from loopit.checking.calibration import Refitter, calibrate  # loads Stan

    route = fits.route_program(path, data, names, options)
    route = replace(route, recipe=marked(route.recipe, data, options))
    find_in_data(data, route.recipe, options)
    if options.calibrate:
        refitter = Refitter.of(route.program, route.recipe, settings, options.moment_match)
        refitter.check(options.calibrate, options.alpha)
    posterior, sampling = fits.sample_posterior(route, settings, options)
    posterior, notes = verified(posterior, data, options, ("Stan",))
    wanted = _wanted(posterior, data, options)
    result = judge_posterior(posterior, options)
    if options.calibrate:
        assert posterior.program is not None
        refitter = Refitter.of(posterior.program, posterior.recipe, settings, options.moment_match)
        calibration = calibrate(refitter, posterior, result.pit, options)
        result = with_calibration(result, calibration, options)
    result = add_to_fit(result, posterior, wanted, options)
    return replace(_described(result, str(path), posterior, options, notes), sampling=sampling)


def _wanted(posterior: Posterior, data: Mapping[str, Any], options: Options) -> Wanted:
    recipe = posterior.recipe
    return find_in_data(data, recipe, options, recipe.whole(posterior.draws).shape)


def _described(
    result: CheckResult, source: str, posterior: Posterior, options: Options, notes: tuple[str, ...]
) -> CheckResult:
    result, source = renumbered(result, posterior), fits.describe(source, posterior)
    notes = (*notes, *posterior.recipe.notes(), *result.notes)
    return replace(result, source=source, seed=int(options.seed), notes=notes)


def _identify(
    source: Any, roles: dict[str, Any], column: str | None, options: Options
) -> GivenPits | StoredFit | Path:
    arrays = {role: value for role, value in _arrays(roles).items() if role != "y"}
    if source is None:
        if not arrays:
            raise InputError("there is nothing to check: give PITs, a fit or a Stan program")
        source = arrays
    elif arrays:
        raise InputError(
            f"with a source, {' and '.join(arrays)} must be named, not given as arrays"
        )
    found = identify(source, column, options.progress)
    if isinstance(source, Mapping) and isinstance(found, StoredFit) and not is_arviz(source):
        outcome = roles["y"] if isinstance(roles.get("y"), str) else "y"
        marks = (mark for mark in options.marks.values() if isinstance(mark, str))
        fixed = (outcome, *(mark.partition("=")[0].strip() for mark in marks))
        asked = names_asked(options.against)
        keys = [key for key in source if key in fixed or str(key).casefold() in asked]
        return replace(found, data={key: source[key] for key in keys})
    return found


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _arrays(roles: dict[str, Any]) -> dict[str, Any]:
    return {role: value for role, value in roles.items() if not isinstance(value, str)}


def _refuse(needed: str, **options: Any) -> None:
    """An option that would have no effect is more likely a mistake than not."""
    if unused := _given(**options):
        raise InputError(
            f"{', '.join(map(option, unused))}: only for {needed}, which this input is not"
        )


def _settings(sampler: dict[str, Any]) -> Settings:
    settings = Settings(**sampler)
    for name in ("chains", "warmup", "draws"):
        as_count(getattr(settings, name), option(name))
    as_number(settings.draws, option("draws"), 10, 1e9)
    as_number(settings.adapt_delta, option("adapt_delta"), 0.01, 0.9999)
    return settings


def _pass_on(caught: list[warnings.WarningMessage]) -> tuple[str, ...]:
    """Issue the warnings again, each of loopit's once, and return those."""
    ours: dict[str, None] = {}
    for item in caught:
        if issubclass(item.category, LoopitWarning):
            ours[in_own_terms(str(item.message))] = None
        else:
            warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
    for message in ours:
        warn(message)
    return tuple(ours)
