"""Holding a family that the user states, or a program's own outputs, against its model block."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import ALL, Array
from loopit.base.validate import warn
from loopit.checking.derived import Derived
from loopit.checking.recipe import Recipe
from loopit.loo.pointwise import Pointwise
from loopit.loo.verifying.cdfs import other_distribution
from loopit.loo.verifying.sample import Sample
from loopit.stan.deriving import Verifier
from loopit.stan.program import Program
from loopit.stan.reading.laws import OutcomeLaw
from loopit.stan.reading.running import Bound
from loopit.stan.reading.terms import all_uses
from loopit.stan.reading.values import Value

_SOME_DRAWS, _DRAWS_TO_COUNT = 12, 250


def hold_against_program(
    recipe: Recipe, program: Program, derived: Derived | None, bound: Bound
) -> None:
    """Try the family's shapes, and its density against the ``derived`` one if there is any."""
    draws = dict(program.trial_draws)
    own = {name: name.rpartition("/")[2] for name in recipe.names}
    if recipe.y is None or set(own.values()) - draws.keys():
        return  # a finished fit may hold variables that the program does not
    draws |= {name: draws[key] for name, key in own.items()}
    stated = recipe.source(draws).terms(recipe.y.ravel(), ALL).log_lik
    if "log_lik" in recipe.variables:  # the family is held against that instead
        return
    if derived is None:
        return _compare_sums(recipe, stated.sum(axis=0), draws, program, bound)
    law = derived.likelihood.law(draws)
    truth = replace(law, weights=None).terms(law.y, ALL).log_lik
    sums = [draws[name].reshape(len(draws[name]), -1).sum(axis=1) for name in own]
    computable = np.isfinite(sums).all(axis=0)
    if stated.shape != truth.shape or _differ(stated[:, computable], truth[:, computable]):
        raise InputError(
            f"the family {recipe.call} for {recipe.y_name} disagrees with {program.path}, "
            f"{derived.call}. Leave out --family, and that statement is used"
        )
    if law.weights is not None:
        warn(f"the family lacks the weights of {derived.call}; leave out --family to use them")


def _compare_sums(
    recipe: Recipe, total: Array, draws: Mapping[str, Array], program: Program, bound: Bound
) -> None:
    """Only a warning: the conditional densities of a joint one rightly have another sum."""
    name, nodes = str(recipe.y_name).rpartition("/")[2], []
    for added in bound.run(draws).increments if name in bound.scope else ():
        uses = all_uses(added.value) if isinstance(added.value, Value) else added.value.uses
        nodes += [added.node] if uses & bound.bits([name]) else []
    if not Verifier(program, bound.tree, nodes).agrees(draws, total):
        warn(
            f"the family {recipe.call} does not add up to what {program.path} states for {name}. "
            "The verdict holds only if it is each observation's distribution given the others"
        )


def _differ(first: Array, second: Array) -> bool:
    """By more than a constant for each observation, where the second is of a usual size."""
    usable = np.abs(second) < 1e6
    if (usable & ~np.isfinite(first)).any():
        return True
    gap = np.subtract(first, second, where=usable, out=np.zeros(second.shape))
    most = gap.max(axis=1, where=usable, initial=-np.inf)
    least = gap.min(axis=1, where=usable, initial=np.inf)
    scale = np.abs(second).max(axis=1, where=usable, initial=0)
    return bool((most - least > 1e-4 * (1 + scale)).any())


@np.errstate(all="ignore")
def doubts_of_outputs(
    recipe: Recipe, derived: Derived, draws: Mapping[str, Array], parameters: Collection[str]
) -> tuple[str, ...]:
    """A warning, if the recipe's log_lik, cdf or y_rep is not of the model that was sampled."""
    assert derived.y is not None
    fit = recipe.whole(draws)
    if fit.shape != derived.y.shape or not derived.likelihood.whole:
        return ()  # they are of groups or of other data, or in an order that is not known
    if any(draws[name][0].size >= fit.n for name in parameters):
        return ()  # an effect for each observation may rightly have been integrated out
    some = slice(None, None, max(1, fit.draws // (_SOME_DRAWS if fit.has_cdf else _DRAWS_TO_COUNT)))
    law = derived.likelihood.law({name: draws[name][some] for name in parameters})
    if (role := _odd_output(fit, some, law, derived.likelihood.plain)) is None:
        return ()
    return (
        f"{recipe.variables[role]} is not that of the model that was sampled, {derived.call}. "
        "Correct the generated quantities, or remove log_lik so that this statement is used",
    )


def _odd_output(fit: Pointwise, some: slice, law: OutcomeLaw, plain: bool) -> str | None:
    few = slice(_SOME_DRAWS)
    own, weighted = replace(law, weights=None).terms(law.y, ALL, few), law.terms(law.y, ALL, few)
    first = slice(0, _SOME_DRAWS * some.step, some.step)
    given = fit.block("log_lik", ALL, first)
    # Draws that were saved with six digits give the parameters, and so these, only roughly.
    gaps = np.minimum(*((given - terms.log_lik).std(axis=1) for terms in (own, weighted)))
    if np.mean(gaps > 0.1 * given.std(axis=1) + 1e-3) > 0.05:
        return "log_lik"
    if law.sides.any() or own.below is None:
        return None
    if fit.cdf is not None:
        cdf, upper = fit.block("cdf", ALL, first), own.below + (0 if own.mass is None else own.mass)
        allowed = [upper] if plain else [upper, 1 - own.below]  # a function of y may decrease
        return "cdf" if min(np.abs(cdf - x).mean() for x in allowed) > 0.005 else None
    if fit.y_rep is None or fit.y is None or not np.array_equal(fit.y, law.y):
        return None
    both = replace(Pointwise.of(law, law.y), y_rep=fit.y_rep[some])
    return "y_rep" if other_distribution(Sample.of(both, both.draws, close=True)) else None
