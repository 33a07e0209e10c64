"""Getting a posterior to check: by reading a finished fit, or by sampling a program."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from loopit.base.errors import InputError
from loopit.base.progress import ticking
from loopit.base.types import Array
from loopit.base.validate import warn
from loopit.checking.analysis import Posterior, Seed
from loopit.checking.options import Options
from loopit.checking.recipe import Recipe
from loopit.checking.selection import select
from loopit.loo.axes import check_labels, check_names, check_order
from loopit.loo.pointwise import numeric
from loopit.readers.stored import StoredFit
from loopit.stan.fit import Settings

if TYPE_CHECKING:
    from loopit.checking.routes import Route
    from loopit.stan.program import Program, Sampling


def route_program(
    path: Path, data: Mapping[str, Any], chosen: Mapping[str, str], options: Options
) -> "Route":
    """The program to sample and its recipe, with all checked that can be without sampling."""
    from loopit.checking.routes import Router  # loads Stan

    router = Router(path, data, Seed(options.seed).for_stan(), options.backend)
    route = router.route(data, chosen, bool(options.calibrate), _needs_cdf(options))
    _suit(route.recipe, options)
    return route


def stored_posterior(
    stored: StoredFit,
    path: Path | None,
    data: Mapping[str, Any],
    chosen: Mapping[str, str],
    options: Options,
) -> Posterior:
    """``data`` has those of the fit too, under the names that ArviZ gives them."""
    if path is None:
        recipe = _suit(
            select(stored.source, stored.names, data, chosen, tools=stored.tools), options
        )
        return _read_posterior(stored, recipe, None, data)
    from loopit.checking.routes import Router  # loads Stan
    from loopit.stan.program import Unsupported

    own = {name.rpartition("/")[2]: values for name, values in data.items()}
    seed = Seed(options.seed).for_stan()
    router = Router(path, own, seed, options.backend, stored.names, stored.source)
    try:
        route = router.route(data, chosen, False, _needs_cdf(options))
    except Unsupported as error:
        try:
            posterior = stored_posterior(stored, None, data, chosen, options)
        except InputError:
            raise error from None
        warn(f"the fit was checked without its program, since {error}")
        return posterior
    posterior = _read_posterior(stored, _suit(route.recipe, options), route.program, data)
    return replace(posterior, recipe=route.confirmed(posterior.draws))


def _needs_cdf(options: Options) -> bool:
    return options.method != "loo" or options.one_fit


def _suit(recipe: Recipe, options: Options) -> Recipe:
    """The recipe, once it is known to suit the options."""
    if options.method != "loo" and not recipe.has_cdf:
        raise InputError("SPP and UPC need the CDF at each draw: give --family or --cdf")
    if recipe.y is not None:
        options.check_size(recipe.y.size)
    recipe.caution()
    return recipe


def _read_posterior(
    stored: StoredFit, recipe: Recipe, program: "Program | None", data: Mapping[str, Any]
) -> Posterior:
    """Read what the recipe needs, and the parameters if there is a program to mend with."""
    keys = {}
    for name in (*(program.parameters if program else ()), *recipe.names):
        found = [key for key in (name, f"posterior/{name}") if key in stored.names]
        if not found:
            raise InputError(f"{stored.source} lacks {name}, a parameter of the Stan program")
        keys[name] = found[0]
    if program and "lp__" in stored.names and not recipe.variables and recipe.family is None:
        keys["lp__"] = "lp__"  # to tell whether the fit is of this program
    loaded, spares = _load(stored, set(keys.values()), set(recipe.spares.values()))
    if not stored.ordered:
        check_names(dict(sorted(loaded.items())))
        y = {str(recipe.y_name): data.get(str(recipe.y_name))}
        check_labels(dict(sorted(loaded.items())) | y)
        if "log_lik" in recipe.variables:
            given = {role: loaded[keys[name]] for role, name in recipe.variables.items()}
            check_order(given["log_lik"], given.get("cdf"), recipe.y)
    draws = {name: numeric(loaded[key], key) for name, key in keys.items()}
    if stored.head is None:  # fewer draws are then other draws
        counts = {values.shape[:1] for values in draws.values()}
        spares = {name: x for name, x in spares.items() if x.shape[:1] in counts}
    return Posterior(recipe, draws, program, spares)


def _load(
    stored: StoredFit, needed: set[str], spare: set[str]
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The variables that are needed, and those of the spare ones that can be read."""
    if spare := (spare - needed) & set(stored.names):
        with suppress(InputError):
            if stored.head is not None:
                spares = stored.head(spare)
                return stored.load(needed), spares
            # One pass over a text file serves both. ArviZ's groups may hold different draws.
            apart = any("/" in name for name in spare)
            loaded = stored.load(spare if apart else spare | needed)
            spares = {name: numeric(loaded.pop(name), name) for name in spare}
            return stored.load(needed) if apart else loaded, spares
    return stored.load(needed), {}


def sample_posterior(
    route: "Route", settings: Settings, options: Options
) -> tuple[Posterior, "Sampling"]:
    from loopit.stan.program import Sampling

    work = f"Sampling {settings.chains} × ({settings.warmup} + {settings.draws})"
    with ticking(work, options.progress):
        program, fit = route.sample(settings, min(options.workers, settings.chains))
    recipe = route.recipe
    sampling = Sampling(fit.rhat, fit.ess_bulk, fit.ess_tail, fit.divergences)
    if problems := sampling.problems():
        warn(
            f"the sampler may not have converged, so the verdict is in doubt: {'; '.join(problems)}"
        )
    draws = {name: fit.draws[name] for name in (*recipe.names, *program.parameters)}
    recipe = route.confirmed(draws)
    spares = {name: fit.draws[name] for name in recipe.spares.values() if name in fit.draws}
    return Posterior(recipe, draws, program, spares), sampling


def describe(source: str, posterior: Posterior) -> str:
    """The source and the variables used, for the summary."""
    recipe = posterior.recipe
    used = [*recipe.variables.values(), *([recipe.call] if recipe.call else [])]
    if recipe.y_name and "cdf" not in recipe.variables and (recipe.variables or recipe.family):
        used.append(recipe.y_name)
    return f"{source}, using {', '.join(used)}; {recipe.pointwise(posterior.draws).draws} draws"
