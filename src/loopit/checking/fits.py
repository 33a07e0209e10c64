"""Getting a posterior to check: by reading a finished fit, or by sampling a program."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from loopit.base.errors import InputError
from loopit.base.progress import ticking
from loopit.base.validate import warn
from loopit.checking.analysis import Posterior, Seed
from loopit.checking.options import Options
from loopit.checking.recipe import Recipe
from loopit.checking.selection import select
from loopit.loo.axes import check_names, check_order
from loopit.loo.pointwise import numeric
from loopit.readers.stan_data import read_data
from loopit.readers.stored import StoredFit
from loopit.stan.fit import FitError, Settings

if TYPE_CHECKING:
    from loopit.stan.program import Program, Sampling


def load_program(path: Path, data: Mapping[str, Any], options: Options) -> "Program":
    from loopit.stan.program import Program  # loads Stan

    return Program(path, read_data(data), Seed(options.seed).for_stan())


def choose(
    source: str,
    names: Collection[str],
    data: Mapping[str, Any],
    chosen: Mapping[str, str],
    options: Options,
) -> Recipe:
    """The recipe, once it is known to suit the options."""
    recipe = select(source, names, data, chosen, simulate=bool(options.calibrate))
    if options.method != "loo" and not recipe.has_cdf:
        raise InputError("SPP and UPC need the CDF at each draw: give --family or --cdf")
    if recipe.y is not None:
        options.check_size(recipe.y.size)
    return recipe


def read_posterior(stored: StoredFit, recipe: Recipe, program: "Program | None") -> Posterior:
    """Read what the recipe needs, and the parameters if there is a program to mend with."""
    keys = {name: name for name in recipe.names}
    for name in program.parameters if program else ():
        found = [key for key in (name, f"posterior/{name}") if key in stored.names]
        if not found:
            raise InputError(f"{stored.source} lacks {name}, a parameter of the Stan program")
        keys[name] = found[0]
    loaded = stored.load(set(keys.values()))
    if not stored.ordered:
        check_names(dict(sorted(loaded.items())))
        if "log_lik" in recipe.variables:
            given = {role: loaded[keys[name]] for role, name in recipe.variables.items()}
            check_order(given["log_lik"], given.get("cdf"), recipe.y)
    draws = {name: numeric(loaded[key], key) for name, key in keys.items()}
    return Posterior(recipe, draws, program)


def sample_posterior(
    program: "Program", recipe: Recipe, settings: Settings, options: Options
) -> tuple[Posterior, "Sampling"]:
    from loopit.stan.program import Sampling

    try:
        with ticking(
            f"Sampling {settings.chains} × ({settings.warmup} + {settings.draws})", options.progress
        ):
            fit = program.sample(settings, min(options.workers, settings.chains))
    except FitError as error:
        missing = ", ".join(name for name, value in program.data.items() if "NaN" in repr(value))
        hint = f" (the data hold NaN in {missing})" if missing else ""
        raise InputError(f"{program.path} could not be sampled{hint}: {error}") from error
    sampling = Sampling(fit.rhat, fit.ess_bulk, fit.ess_tail, fit.divergences)
    if problems := sampling.problems():
        warn(
            f"the sampler may not have converged, so the verdict is in doubt: {'; '.join(problems)}"
        )
    draws = {name: fit.draws[name] for name in (*recipe.names, *program.parameters)}
    return Posterior(recipe, draws, program), sampling


def describe(source: str, posterior: Posterior) -> str:
    """The source and the variables used, for the summary."""
    recipe = posterior.recipe
    used = [*recipe.variables.values(), *([recipe.call] if recipe.call else [])]
    if recipe.y_name and "cdf" not in recipe.variables:
        used.append(recipe.y_name)
    return f"{source}, using {', '.join(used)}; {recipe.pointwise(posterior.draws).draws} draws"
