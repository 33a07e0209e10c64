"""Finding the variables to use among a fit's, from the user's names or the usual ones."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import Array
from loopit.checking.recipe import Recipe
from loopit.families.text import read_family
from loopit.loo.pointwise import numeric, observed
from loopit.loo.verifying.advice import steps
from loopit.readers.table import fold, to_number

if TYPE_CHECKING:
    from loopit.stan.reading.running import Bound

#: For each role, its usual names, less case and punctuation, and its group in ArviZ.
_USUAL = {
    "log_lik": (("loglik", "loglikelihood"), "log_likelihood"),
    "cdf": (("cdf",), None),
    "cdf_below": (("cdfbelow",), None),
    "y_rep": (("yrep", "ypred", "ysim"), "posterior_predictive"),
    "y": (("y",), "observed_data"),
}
_MADE = ("log_lik", "y_rep")
#: What may stand beside the outcome's name in that of another role.
_AFFIXES = {
    "log_lik": ("", "ll", "loglik", "loglikelihood", "logp"),
    "y_rep": ("", "rep", "pred", "sim", "hat", "tilde", "ppc", "new"),
}


def select(
    source: str,
    names: Collection[str],
    data: Mapping[str, Any],
    chosen: Mapping[str, str],
    *,
    simulate: bool = False,
    bound: "Bound | None" = None,
    tools: tuple[str, ...] = (),
) -> Recipe:
    """The recipe for a fit with these variables and data.

    ``chosen`` holds the user's names by role, and perhaps a "family". CDFs are preferred to
    predictive draws unless those were chosen. ``simulate`` asks for a way to replicate the data.
    ``bound`` is the program, whose variables the family may use. ``tools`` may have made the fit.
    """
    if "family" in chosen and chosen.keys() & {"cdf", "cdf_below", "y_rep"}:
        raise InputError("give a family, or name cdf or y_rep, but not both")

    known = dict(chosen)

    def find(role: str, *, needed: str | None = None) -> str | None:
        among = data if role == "y" else names
        found = find_role(role, among, known, source)
        if found is not None:
            known[role] = found
        if found is None and needed:
            lacking = tuple(r for r in _MADE if r == role or not _usual(r, names))
            advice = f". {steps(lacking, tools)}" if tools and role in _MADE else ""
            raise InputError(f"{source} has no {role}: {needed}{advice}. {_inventory(role, among)}")
        return found

    variables = {"log_lik": find("log_lik")}
    family = read_family(chosen["family"]) if "family" in chosen else None
    if family is None:
        find("log_lik", needed="give its Stan program too, or name --log-lik or the --family")
        if "y_rep" not in chosen or chosen.keys() & {"cdf", "cdf_below"}:
            below = find("cdf_below")
            variables["cdf"] = find("cdf", needed=below and "cdf_below needs it")
            variables["cdf_below"] = below
        if simulate:
            variables["y_rep"] = find("y_rep", needed="calibration needs --y-rep or --family")
        elif not variables.get("cdf"):
            variables["y_rep"] = find("y_rep", needed="give --family, --cdf or --y-rep")
    optional = variables.get("cdf") and not simulate
    y_name = find(
        "y", needed=None if optional else "give the --data, and name the outcome with --y"
    )
    recipe = Recipe(
        {role: name for role, name in variables.items() if name is not None},
        None if y_name is None else observed(data[y_name], y_name, gaps=True),
        y_name,
        chosen.get("family"),
        y_chosen="y" in chosen,
        spares=_spares(variables, y_name, names),
    )
    recipe = replace(recipe, guesses=tuple(_guesses(recipe, chosen)))
    if family is None:
        return recipe
    plain = all(_is_plain(text, [*names, *data], bound) for text in family.arguments)
    if family.family.vectors or not plain:
        from loopit.checking.stated import Stated

        return Stated.of(replace(recipe, call=family.show()), names, data, bound)
    resolved = [_argument(argument, names, data, source) for argument in family.arguments]
    call = family.show([name for name, _ in resolved])
    if not any(isinstance(argument, str) for _, argument in resolved):
        raise InputError(
            f"the family {call} has only numbers and data as arguments, so it uses no posterior "
            f"draws; name at least one variable of {source}. {_inventory('', names)}"
        )
    return replace(recipe, arguments=[argument for _, argument in resolved], call=call)


def _usual(role: str, names: Collection[str]) -> list[str]:
    """The variables that a role's name or ArviZ group suggests."""
    usual, group = _USUAL[role]
    return [name for name in names if fold(_base(name)) in usual or name.startswith(f"{group}/")]


def _spares(
    used: Mapping[str, str | None], y_name: str | None, names: Collection[str]
) -> dict[str, str]:
    """The fit's y_rep where the verdict comes from CDFs, and its CDFs where it does not."""
    if y_name is None:
        return {}
    if used.get("y_rep") and not used.get("cdf"):
        found = {role: _usual(role, names) for role in ("cdf", "cdf_below")}
    elif used.get("y_rep"):
        return {"y_rep": str(used["y_rep"])}
    else:
        own = fold(_base(y_name))
        same = {own, f"{own}rep", *(["yrep"] if own == "y" or "/" not in y_name else [])}
        found = {"y_rep": [name for name in _usual("y_rep", names) if fold(_base(name)) in same]}
    return {role: only[0] for role, only in found.items() if len(only) == 1}


def _guesses(recipe: Recipe, chosen: Mapping[str, str]) -> Iterator[str]:
    """A warning of each variable that was taken only for being the sole one of its ArviZ group."""
    if recipe.y_name is None:
        return
    outcome = fold(_base(recipe.y_name))
    for role in _MADE:
        name, (usual, group) = recipe.variables.get(role, ""), _USUAL[role]
        rest = fold(_base(name)).replace(outcome, "", 1)
        guessed = name.startswith(f"{group}/") and role not in chosen
        if guessed and fold(_base(name)) not in usual and rest not in _AFFIXES[role]:
            yield (
                f"{name} was taken for {role} only because it is the sole variable of its "
                f"group; it has neither the name of the outcome, {recipe.y_name}, nor a usual "
                f"name. If it is the right one, confirm it with --{role.replace('_', '-')}"
            )


def _is_plain(text: str, known: Collection[str], bound: "Bound | None") -> bool:
    """Whether an argument is a number, or a name that is not one of the program's own."""
    if not np.isnan(_number(text)) or _named(text, known):
        return not (bound and text not in known and text in bound.tree.block("model").assigned())
    return bound is None and text.isidentifier()


def _number(text: str) -> float:
    return float(text) if text in ("inf", "-inf") else to_number(text)


def find_role(
    role: str, among: Collection[str], chosen: Mapping[str, str], source: str
) -> str | None:
    """The variable that plays a role, or None if none was chosen and none has a usual name."""
    usual, group = _USUAL[role]
    grouped = [name for name in among if name.startswith(f"{group}/")]
    if role in chosen:
        found = _named(chosen[role], grouped) or _named(chosen[role], among)
        if not found:
            raise InputError(f"{source} has no {chosen[role]!r}. {_inventory(role, among)}")
        return _only(found, role, source)
    # ArviZ gives an outcome the same name in each group, so choosing it once is enough.
    for other in ("log_lik", "y", "y_rep"):
        if other in chosen and (found := _named(_base(chosen[other]), grouped)):
            return _only(found, role, source)
    grouped = [name for name in grouped if fold(_base(name)) not in ("cdf", "cdfbelow")]
    found = [name for name in grouped or among if fold(_base(name)) in usual]
    exact = [name for name in found if _base(name) == role]
    return _only(exact or found or grouped, role, source) if found or grouped else None


def _base(name: str) -> str:
    return name.rpartition("/")[2]


def _named(wanted: str, among: Collection[str]) -> list[str]:
    """The variables of this name, with or without an ArviZ group; failing that, in any case."""
    for same in (str, str.casefold):
        if found := [name for name in among if same(wanted) in (same(name), same(_base(name)))]:
            return [wanted] if wanted in found else found
    return []


def _only(found: list[str], role: str, source: str) -> str:
    if len(found) > 1:
        raise InputError(f"{source}: {role} could be {' or '.join(found)}; name the one to use")
    return found[0]


def _inventory(role: str, among: Collection[str]) -> str:
    shown = [name for name in among if not name.endswith("__")]
    listed = ", ".join(shown[:30]) + (", …" if len(shown) > 30 else "")
    return f"{'Data' if role == 'y' else 'Variables'} found: {listed or 'none'}"


def _argument(
    text: str, names: Collection[str], data: Mapping[str, Any], source: str
) -> tuple[str, str | Array]:
    """An argument's name in print, and as a recipe holds it."""
    if not np.isnan(number := _number(text)):
        return text, np.array(number)
    found = _named(text, [*names, *(name for name in data if name not in names)])
    if not found:
        raise InputError(
            f"the family's argument {text!r} is not a number, nor a variable of {source} or its "
            f"data. {_inventory('', names)}. {_inventory('y', data)}"
        )
    name = _only(found, text, source)
    return name, (name if name in names else numeric(data[name], name))
