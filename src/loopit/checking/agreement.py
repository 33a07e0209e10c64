"""Holding a family that the user states against the Stan program, before any sampling."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import ALL, Array
from loopit.base.validate import warn
from loopit.checking.derived import Derived
from loopit.checking.recipe import Recipe
from loopit.stan.deriving import Verifier
from loopit.stan.program import Program
from loopit.stan.reading.running import Bound
from loopit.stan.reading.terms import all_uses
from loopit.stan.reading.values import Value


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
