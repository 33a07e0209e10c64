"""Verifying a posterior before it is judged, whichever route it came by."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import ALL
from loopit.base.validate import warn
from loopit.checking.analysis import Posterior
from loopit.checking.options import Options
from loopit.checking.recipe import Recipe
from loopit.checking.result import CheckResult
from loopit.loo.marks import scope_of
from loopit.loo.pointwise import Pointwise, listing, require_finite
from loopit.loo.verifying.verify import verify

_WARNED = "Verifying the fit gave a warning. Read it before you trust the verdict."


def marked(
    recipe: Recipe, data: Mapping[str, Any], options: Options, shape: tuple[int, ...] | None = None
) -> Recipe:
    """The recipe with the user's marks. Without ``shape``, only if y's can stand in for it."""
    if shape is None:
        if recipe.y is None or ("cdf" in recipe.variables and not recipe.y_chosen):
            return recipe
        shape = recipe.y.shape
    outcome = {} if recipe.y is None else {"y": recipe.y}
    scope = scope_of(
        options.marks, shape, {**outcome, **recipe.beside(data)} if options.marks else {}
    )
    if recipe.y is not None and recipe.y.size == np.prod(shape):
        require_finite(recipe.y, str(recipe.y_name), scope.kept)
    return replace(recipe, scope=scope)


def verified(
    posterior: Posterior, data: Mapping[str, Any], options: Options, tools: tuple[str, ...]
) -> tuple[Posterior, tuple[str, ...]]:
    """The posterior with its scope, and notes. ``tools`` are those that may have made it."""
    recipe, draws = posterior.recipe, posterior.draws
    whole = _with_y(recipe, recipe.whole(draws))
    recipe = marked(recipe, data, options, whole.shape)
    if recipe.family is not None and "log_lik" in recipe.variables:
        _check_family(recipe, recipe.pointwise(draws))
    check = partial(
        verify, uses_cdf=recipe.has_cdf, tools=tools, by_program=posterior.program is not None
    )
    spares = {
        role: posterior.spares.get(name, draws.get(name)) for role, name in recipe.spares.items()
    }
    try:
        found = check(_with_spares(whole, spares), recipe.scope)
    except InputError as error:
        raise InputError(". ".join([*recipe.guesses, str(error)])) from None
    few = min((len(values) for values in posterior.spares.values()), default=whole.draws)
    if few < whole.draws and not found.warnings:
        head = _with_y(recipe, recipe.whole({name: x[:few] for name, x in draws.items()}))
        with suppress(InputError):
            found = replace(found, warnings=check(_with_spares(head, spares), found.scope).warnings)
    for message in (*recipe.guesses, *found.warnings):
        warn(message)
    y = found.scope.apply(whole).y
    if y is not None and y.size > 2 and len(np.unique(y)) <= 2:
        warn(
            "the data are binary, so their PITs are mostly random numbers and the tests can "
            "detect little; a calibration plot of outcomes against predictions shows more"
        )
    recipe = replace(recipe, scope=found.scope)
    return replace(posterior, recipe=recipe), (_WARNED,) * bool(recipe.guesses or found.warnings)


def _with_y(recipe: Recipe, fit: Pointwise) -> Pointwise:
    """Only CDFs can do without y, and so have it from the data alone."""
    if fit.y is not None or recipe.y is None:
        return fit
    if recipe.y.size == fit.n:
        return replace(fit, y=recipe.y.ravel())
    mismatch = (
        f"{recipe.y_name} has shape {recipe.y.shape}, but {recipe.variables['log_lik']} has "
        f"{fit.draws} draws of shape {fit.shape}"
    )
    if recipe.y_chosen:
        raise InputError(mismatch)
    warn(f"{mismatch}; check that these are the fit's data")
    return fit


def _with_spares(fit: Pointwise, spares: Mapping[str, Any]) -> Pointwise:
    """With the variables that the verdict does not use, if they are of the same observations."""
    usable = {
        role: values.reshape(fit.draws, -1)
        for role, values in spares.items()
        if values is not None and values.shape == (fit.draws, *fit.shape)
    }
    return replace(fit, **usable) if "cdf" in usable or "y_rep" in usable else fit


def _check_family(recipe: Recipe, fit: Pointwise) -> None:
    """The two log-likelihoods may differ by a constant for each observation, and no more."""
    some = slice(None, None, max(1, fit.draws // 20))
    given = fit.block("log_lik", ALL, some)
    implied = replace(fit, log_lik=None).terms(ALL, some).log_lik
    with np.errstate(over="ignore"):
        differ = (given - implied).std(axis=1) > 0.1 * given.std(axis=1) + 1e-4
    if differ.any():
        remedy = "check the family, its link and the order of its arguments"
        if not given[differ].any():
            remedy = "theirs is 0 in every draw, so they look masked: leave them out with --omit"
        elif differ.mean() < 0.9:
            remedy += ". If they are censored, mark them with --right-censored or --left-censored"
        raise InputError(
            f"the family {recipe.call} disagrees with {recipe.variables['log_lik']} for "
            f"{differ.sum()} of {fit.n} observations, first {fit.name(ALL, differ.argmax())}; "
            + remedy
        )


def renumbered(result: CheckResult, posterior: Posterior) -> CheckResult:
    """The result with every observation in its place, and NaN for those that were left out."""
    scope, shape = posterior.recipe.scope, posterior.recipe.whole(posterior.draws).shape
    if scope.kept is None:
        return result

    def places(indices: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(map(scope.place, indices))

    omitted = np.setdiff1d(np.arange(np.prod(shape)), scope.kept)
    loo, curve = result.loo, result.reliability
    note = f"Left out: {listing(omitted, shape)}. The other observations keep their numbers."
    return replace(
        result,
        pit=scope.spread(result.pit, shape),
        influential=places(result.influential),
        omitted=tuple(omitted.tolist()),
        loo=loo
        and replace(
            loo,
            pareto_k=scope.spread(loo.pareto_k, shape),
            elpd=None if loo.elpd is None else scope.spread(loo.elpd, shape),
            unreliable=places(loo.unreliable),
            mended=places(loo.mended),
        ),
        reliability=curve
        and replace(curve, probability=scope.spread(curve.probability, shape).ravel()),
        notes=(*result.notes, note),
    )
