"""``loopit.check``: from what the user gives to a `Fit` or PITs, and from those to a result."""

from __future__ import annotations  # or `help` spells out every form of ArrayLike

import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from loopit.base.arrays import ALL
from loopit.checking import covariates, groups, held_out
from loopit.checking.fits import sampled_fit, stored_fit
from loopit.checking.observation_models import ObservationModel, ProgramLikelihood, base_name
from loopit.checking.options import Options
from loopit.checking.result import CheckResult
from loopit.checking.saving import saved_program
from loopit.checking.verdict import check_fit, check_pits
from loopit.errors import InputError, LoopitWarning, UntrustedWarning, warn
from loopit.loo.pointwise import Pointwise
from loopit.loo.validation.sample import is_whole
from loopit.readers.sources import GivenPits, existing, identify
from loopit.readers.stan_data import as_variables
from loopit.readers.stored import StoredFit
from loopit.stan.sampling import Settings

FilePath = str | os.PathLike[str]


def check(
    source: Any = None,
    *,
    data: FilePath | Mapping[str, Any] | None = None,
    test_data: FilePath | Mapping[str, Any] | None = None,
    program: FilePath | None = None,
    column: str | None = None,
    family: str | None = None,
    log_lik: FilePath | ArrayLike | None = None,
    cdf: FilePath | ArrayLike | None = None,
    cdf_below: FilePath | ArrayLike | None = None,
    y: FilePath | ArrayLike | None = None,
    y_rep: FilePath | ArrayLike | None = None,
    omit: str | ArrayLike | None = None,
    left_censored: str | ArrayLike | None = None,
    right_censored: str | ArrayLike | None = None,
    test: str | None = None,
    method: str = "loo",
    alpha: float = 0.05,
    seed: int = 1,
    moment_match: int = 50,
    integrate: bool | None = None,
    leave_out: str | Mapping[str, ArrayLike] | None = None,
    calibrate: int = 0,
    one_fit: bool = False,
    against: str | Sequence[str] | Mapping[str, ArrayLike] | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    draws: int | None = None,
    adapt_delta: float | None = None,
    backend: str | None = None,
    save: FilePath | None = None,
    workers: int = 1,
    progress: bool = False,
) -> CheckResult:
    """Check a model by testing whether its leave-one-out PITs are uniform.

    The PIT of observation i is Σₛ wₛᵢ F(yᵢ | θₛ). Here θₛ are the posterior draws, F is the CDF of
    the observation model, and the weights wₛᵢ leave that observation out by Pareto smoothed
    importance sampling. A count's PIT is drawn at random within the jump of its CDF.

    Parameters
    ----------
    source
        What to check. This is a ``.stan`` file, which loopit samples; or a finished fit, as
        CmdStan's CSV files, a cmdstanpy fit, an ArviZ file or object, an R or NumPy file, or a
        mapping from names to arrays of draws; or PIT values, as an array, a data frame, a file or a
        stream. Leave it out if you give the arrays ``log_lik`` and ``cdf`` or ``y_rep``.
    data
        The model's data, as a mapping, a data frame or a file. The file may be JSON, a table, an R
        dump, ``.rds``, ``.RData`` or ``.npz``. It replaces any data of the same name in a fit.
    test_data
        Rows that the model was not fitted to, in the same forms as ``data``. Their predictions are
        checked in place of the LOO-PITs. Without a program, ``y_rep`` gives those predictions, and
        each of its rows must be one joint draw. ``cdf`` alone also works, but it cannot allow for
        the dependence among the rows, so a rejection is then not trusted.
    program
        The Stan program of a finished fit. With it, loopit can read the likelihood, correct a high
        Pareto k and integrate group effects out.
    column
        The column of a table that holds the PITs, by its name or its number from 1. A data frame's
        index does not count as a column.
    family
        The observation model as Stan writes it, such as ``"normal(a + b * x, sigma)"``. Its
        arguments are Stan expressions in the variables of the fit and the data. A program rarely
        needs this, because its likelihood is read from the model block.
    log_lik
        The log-likelihood of each observation at each draw. With a ``source``, this and the next
        four options name a variable whose name is not the usual one. Without a ``source``, they are
        the arrays themselves or their files, shaped as for ``loopit.loo_pit``.
    cdf
        The probability P(Y ≤ y) of each observation at each draw.
    cdf_below
        The probability P(Y < y), which discrete data need beside ``cdf``.
    y
        The observations, which may be an array or a file even with a finished fit. If a program
        has several outcomes, name the one to check.
    y_rep
        Draws from the posterior predictive distribution. Naming them makes loopit use them even if
        the fit has CDFs. Prefer CDFs or a family, whose tails are exact.
    omit
        The observations to leave out of the check, such as missing ones. Give a mask that is true
        for them, their numbers from 1 as text (``"1-10,15"``), the name of a variable of the data
        that is 1 for them, or a value of a variable (``"y=-999"``). The other observations keep
        their numbers, and the posterior does not change.
    left_censored
        The observations of which only Y ≤ y is known, in the same forms as ``omit``.
    right_censored
        The observations of which only Y > y is known, in the same forms. Censoring that is written
        in a program's model block needs neither option.
    test
        The test that gives the verdict: "pot_c", "prit_c", "piet_c", "ks", "ad", "cvm", "watson" or
        "pitos". It may also be "envelope" with ``one_fit`` or ``calibrate``, and "moments" with
        ``one_fit``. The default is "pot_c", or "ad" for the method UPC.
    method
        Which PITs to test. "loo" tests the LOO-PITs, "spp" tests the PITs at one posterior draw,
        and "upc" tests those at every draw and combines the p-values. "sequence" follows the paper:
        it stops if SPP rejects, and otherwise tests the LOO-PITs, or uses UPC if any Pareto k stays
        high. Each step is at level ``alpha``, so the sequence can reject a true model more often
        than that. All but "loo" need CDFs or a family.
    alpha
        The level of the test.
    seed
        The seed of all that is random: the sampling, the PITs of counts and the calibration.
    moment_match
        The maximum number of observations to correct by moment matching, starting with the highest
        Pareto k. It needs the Stan program, and 0 turns it off.
    integrate
        Whether to integrate a program's group effects out before leaving an observation out. By
        default, loopit does so if any Pareto k is high, unless the fit is very large or a prior
        that is not normal makes it slow.
    leave_out
        Check the predictions of new groups, by leaving each group out whole. Give the name of the
        variable that holds each observation's group, or a mapping from a name to its values. There
        is then one PIT for each group, and the verdict is calibrated from one fit. It needs the
        Stan program, and cannot be combined with ``calibrate``, ``method``, ``omit`` or censoring.
    calibrate
        The number N of datasets to simulate from the posterior predictive distribution and refit.
        The verdict then comes from the rank of the test's result among theirs, so the smallest
        possible p-value is 1 / (N + 1). It needs a program to sample. Only the outcome is simulated
        anew, so compute anything that follows from it in ``transformed data``.
    one_fit
        Whether to take the verdict from the p-value that is calibrated from this one fit, and not
        from the paper's. The result's ``one_fit`` holds that p-value either way.
    against
        Variables on which the PITs should not depend, such as a covariate, a time or a group. Give
        names from the data or the table of PITs, or a mapping from names to values. "X[,2]" is a
        column of a matrix, "row" is the order of the observations, and "fitted" is their LOO mean.
        Each variable gets a p-value of its own, which is not adjusted for the others and does not
        change the verdict. A variable must not be derived from the outcome.
    chains
        The number of chains to sample. The default is 4.
    warmup
        The number of warm-up iterations in each chain. The default is 1000.
    draws
        The number of draws to keep from each chain. The default is 1000.
    adapt_delta
        The sampler's target acceptance rate. The default is 0.8; raise it if transitions diverge.
    backend
        The sampler. The default, "stanli", comes with loopit and compiles nothing. "cmdstan" needs
        CmdStan to be installed, and runs the programs that stanli cannot.
    save
        A ``.nc`` file in which to save a program's draws, text and data, in ArviZ's format. That
        file can be checked again without sampling. A summary of the parameters is written beside
        it, as ``NAME_summary.csv``.
    workers
        The number of threads for the chains, and of processes for the refits. It changes no result.
        With more than one, a script that calibrates needs ``if __name__ == "__main__":``.
    progress
        Whether to show the progress of long work on standard error.

    Returns
    -------
    CheckResult
        The verdict, the p-values, the PITs and the diagnostics. If its ``trusted`` is False, the
        verdict should not be used, and its ``untrusted_reasons`` say why.

    Raises
    ------
    InputError
        If the input cannot be used, or an option does not apply to it. A variable may have at most
        10⁹ values, as draws × observations, and there may be at most 5,000,000 PITs.

    Examples
    --------
    These data are twice as spread out as the model allows.

    >>> import numpy as np
    >>> import loopit
    >>> rng = np.random.default_rng(1)
    >>> y = rng.normal(0, 2, size=100)
    >>> draws = {"mu": rng.normal(y.mean(), 0.1, size=1000)}
    >>> result = loopit.check(draws, y=y, family="normal(mu, 1)")
    >>> result.rejected, result.trusted, result.diagnosis
    (True, True, 'too_narrow')

    References
    ----------
    Tesso and Vehtari (2026), LOO-PIT predictive model checking. arXiv:2603.02928.
    """
    roles = _given(family=family, log_lik=log_lik, cdf=cdf, cdf_below=cdf_below, y=y, y_rep=y_rep)
    sampler = _given(chains=chains, warmup=warmup, draws=draws, adapt_delta=adapt_delta)
    column = None if column is None else str(column)
    options = Options(
        test=None if test is None else str(test).lower().replace("-", "_"),
        method=str(method).lower(),
        alpha=alpha,
        seed=seed,
        moment_match=moment_match,
        calibrate=calibrate,
        integrate=integrate,
        leave_out=covariates.parse_against(leave_out),
        one_fit=one_fit or leave_out is not None,
        against=covariates.parse_against(against),
        mask=_given(omit=omit, left_censored=left_censored, right_censored=right_censored),
        settings=Settings(**sampler),
        backend="stanli" if backend is None else str(backend).lower(),
        save=None if save is None else Path(save),
        workers=workers,
        progress=progress,
    )
    other_method = None if options.method == "loo" else method
    with warnings.catch_warnings(record=True) as caught, ExitStack() as stack:
        warnings.simplefilter("always", LoopitWarning)
        variables = as_variables(data)
        new = None if test_data is None else as_variables(test_data)
        found, roles = identify(source, roles, {**variables, **(new or {})}, column, progress, omit)
        if isinstance(found, StoredFit) and found.saved:
            own = stack.enter_context(saved_program(found, variables))
            program = program or own
        if program is not None and not isinstance(found, StoredFit):
            raise InputError("program: only for a fit that is finished, which this input is not")
        if not isinstance(found, Path):
            _refuse("a Stan program to sample", **sampler, calibrate=calibrate or None, save=save)
        if not isinstance(found, Path) and program is None:
            needs = {"backend": backend, "integrate": integrate or None, "leave_out": leave_out}
            _refuse("a Stan program", **needs)
        if new is not None:
            _refuse("the fitted rows", **options.mask, integrate=integrate, leave_out=leave_out)
            _refuse("the fitted rows", calibrate=calibrate or None, method=other_method)
        if isinstance(found, GivenPits):
            _refuse("a fit", test_data=new)
            _refuse("a fit", **roles, method=other_method, one_fit=one_fit or None)
            _refuse("a fit", left_censored=left_censored, right_censored=right_censored)
            _refuse("a fit", data=None if options.against or options.mask else data)
            result = check_pits(found, variables, options)
        else:
            _refuse("a table of PITs", column=column)
            result = _check_fit(found, variables, new, roles, program, options)
    return _with_warnings(result, caught)


def _check_fit(
    found: StoredFit | Path,
    data: Mapping[str, Any],
    test: Mapping[str, Any] | None,
    roles: dict[str, Any],
    program: FilePath | None,
    options: Options,
) -> CheckResult:
    y = None if isinstance(roles.get("y"), str) else roles.get("y")
    if test is not None and isinstance(found, StoredFit) and program is None:
        held, y_rep = held_out.of_arrays(found, test, roles)
        result = held_out.check_held_out(held, y_rep, test, options)
        kind = f"{_elpd_kind(held, ObservationModel())} of held-out rows"
        return replace(result, source=f"{found.source}; {held.draws} draws", elpd_kind=kind)
    if isinstance(found, Path):
        _refuse("a finished fit", y=y)
        early = options if test is None else replace(options, against={})
        fit, model = sampled_fit(found, data, roles, early)
        source, data = str(found), fit.data
    else:
        if y is not None:
            data, roles = {**data, "y": y}, roles | {"y": "y"}
        # What the user gives takes the place of what the fit holds.
        data = {key: x for key, x in found.data.items() if base_name(key) not in data} | dict(data)
        path = None if program is None else existing(program)
        fit, model = stored_fit(found, path, data, roles, options)
        taken = {base_name(key).casefold() for key in data}
        data |= {key: x for key, x in found.labels.items() if key.casefold() not in taken}
        source = f"{found.source} ({found.unscreened})" if found.unscreened else found.source
    source += f", using {model.description()}; {fit.pointwise.draws} draws"
    kind = _elpd_kind(fit.pointwise, model)
    if test is not None:
        held, y_rep = held_out.of_program(Path(program or str(found)), fit, test, roles, options)
        result = held_out.check_held_out(held, y_rep, test, options)
        kind += " of held-out rows"
        return replace(result, source=source, sampling=fit.sampling, elpd_kind=kind)
    shape = fit.pointwise.full_shape or fit.pointwise.shape
    against = covariates.covariates_of_fit(data, model, options, shape)
    notes = []
    if left_out := groups.find_groups(data, model, options, shape):
        fit, against, note = groups.leave_out(fit, left_out, against, options)
        notes = [note]
    fit = groups.integrate(fit, options)
    result = check_fit(fit, against, options)
    notes += groups.notes(fit)
    if model.warnings:
        notes.append("Verifying the fit gave a warning. Read it before you trust the verdict.")
    if censored := model.count_censored():
        notes.append(
            f"Taken as censored: {censored} of the observations. The PIT of each is drawn at "
            "random from the range that its censoring leaves open."
        )
    result = replace(result, elpd=result.loo.elpd if result.loo else None, elpd_kind=kind)
    return replace(result, source=source, notes=(*notes, *model.notes, *result.notes))


def _elpd_kind(fit: Pointwise, model: ObservationModel) -> str:
    """What the terms of the elpd are. Only a discrete outcome's are all the jumps of its CDF."""
    if fit.has_cdf:
        terms, rounding = fit.terms(ALL, slice(1)), 1e-12 if fit.source else 1e-3
        masses = np.exp(terms.log_lik)
        discrete = terms.pmf is not None and np.allclose(masses, terms.pmf, 1e-2, rounding)
    else:
        discrete = is_whole(fit.block("y_rep", ALL, slice(1)))
    joint = isinstance(model, ProgramLikelihood) and model.likelihood.is_joint
    kind = "log probabilities" if discrete else "log densities"
    return kind + " given a vector's earlier elements" if joint else kind


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _refuse(needed: str, **options: Any) -> None:
    """An option that would have no effect is more likely a mistake than not."""
    if unused := _given(**options):
        names = ", ".join(f"{name}=" for name in unused)
        raise InputError(f"{names}: only for {needed}, which this input is not")


def _with_warnings(result: CheckResult, caught: list[warnings.WarningMessage]) -> CheckResult:
    """Issue the warnings again, each of loopit's once, and record those in the result."""
    ours = {}
    for item in caught:
        if isinstance(item.message, LoopitWarning):
            ours[str(item.message)] = item.message
        else:
            warnings.warn_explicit(item.message, item.category, item.filename, item.lineno)
    for warning in ours.values():
        warn(warning)
    reasons = [text for text, warning in ours.items() if isinstance(warning, UntrustedWarning)]
    return replace(result, warnings=tuple(ours), untrusted_reasons=tuple(reasons))
