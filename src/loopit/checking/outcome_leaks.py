"""Variables that give the outcome away, against which even a true model fails."""

from collections.abc import Mapping

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import Array
from loopit.base.validate import warn
from loopit.checking.variable_values import MANY, flag
from loopit.uniformity.against import Variable

_KINDS = 4  # of observation: seen, or censored to the left, the right or an interval


def follows(variable: Variable, outcome: Array) -> bool:
    """Whether a variable is a monotone function of an outcome, or only renames its values.

    The function may round. Groups that a continuous outcome happens to keep apart do not follow
    from it: their predictor may be strong.
    """
    levels, codes = np.unique(outcome.ravel(), return_inverse=True)
    size = len(variable.values)
    if size != len(levels) and not (variable.ordered and size >= max(MANY, 0.75 * len(levels))):
        return False
    own = np.empty(len(levels), dtype=int)
    own[codes] = variable.codes
    if (own[codes] != variable.codes).any():
        return False
    return not variable.ordered or _sorts(variable, outcome)


def tells_censoring(variable: Variable, kinds: Array | None, kept: Array | None) -> bool:
    """Whether each of a variable's few values goes with just one kind of censoring."""
    if kinds is None or len(variable.values) > _KINDS:
        return False
    kinds = kinds if kept is None else kinds[kept]
    return len(np.unique(kinds)) > 1 and any(
        len(np.unique(np.c_[variable.codes, x], axis=0)) == len(variable.values)
        for x in (kinds, kinds == 0)
    )


def question_order(variable: Variable, outcomes: Mapping[str, Array | None]) -> None:
    """Warn if a variable sorts an outcome perfectly, as its bins do but so may a good predictor."""
    for name, outcome in outcomes.items():
        if outcome is not None and _sorts(variable, outcome):
            warn(
                f"{flag(variable.name)}: it puts {name} in perfect order. If it was derived from "
                f"{name}, or the rows were sorted, even a true model fails this check"
            )
            return


def refusal(name: str, problem: str) -> InputError:
    return InputError(
        f"{flag(name)}: it {problem}. Even a true model's PITs rise with the outcome, so "
        "choose a variable that does not depend on it"
    )


def _sorts(variable: Variable, outcome: Array) -> bool:
    """Whether an outcome never falls, or never rises, along a variable or some order of groups."""
    place, outcome = variable.codes, outcome.ravel()
    if not variable.ordered:
        place = (np.bincount(place, outcome) / variable.counts).argsort().argsort()[place]
    return bool(np.ptp(outcome)) and any(
        (np.diff(y[np.lexsort((y, place))]) >= 0).all() for y in (outcome, -outcome)
    )
