"""Building the `Fit` to check, by reading a finished fit or by sampling a program."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from loopit.base.arrays import ALL, Array
from loopit.base.console import ticking
from loopit.checking.blocks import DrawBlocks, require_room
from loopit.checking.covariates import covariates_of_fit
from loopit.checking.groups import Integrator, find_groups, integrate
from loopit.checking.moment_matching import MomentMatcher
from loopit.checking.observation_models import FamilyModel, ObservationModel, ProgramLikelihood
from loopit.checking.options import Options
from loopit.checking.programs import ProgramReader, sample, sample_within_memory
from loopit.checking.saving import save_fit
from loopit.checking.selection import select
from loopit.errors import InputError, warn
from loopit.fit import Fit
from loopit.loo.axes import check_labels, check_names, check_order
from loopit.loo.convergence import MAX_RHAT, warn_unconverged
from loopit.loo.mask import parse_mask
from loopit.loo.pointwise import Pointwise, numeric, require_finite
from loopit.loo.predictions import Predictions, predict
from loopit.loo.validation.checks import validate
from loopit.readers.stored import StoredFit
from loopit.stan.errors import UnsupportedByBackendError
from loopit.stan.program import Program
from loopit.stan.reading.interpreter import Draws
from loopit.stan.sampling import Sampling

_COMPARED_DRAWS = 20


def sampled_fit(
    path: Path, data: Mapping[str, Any], chosen: Mapping[str, str], options: Options
) -> tuple[Fit, ObservationModel]:
    """Sample a program. Whatever can be refused without its draws is refused first."""
    reader = ProgramReader(path, data, options)
    program, model = reader.choose(chosen)
    _require_suitable(model, options)
    settings, log_lik = options.settings, model.variables.get("log_lik", "")
    n = np.asarray(program.layout.get(log_lik, model.y)).size
    require_room(log_lik or str(model.y_name), settings.chains * settings.draws, n)
    if model.y is not None and model.y_gives_shape:
        model = _with_mask(model, data, options, model.y.shape)
    covariates_of_fit(data, model, options)
    find_groups(data, model, options)
    if options.calibrate:
        Refitter.of(program, model, options)

    work = f"Sampling {settings.chains} × ({settings.warmup} + {settings.draws})"
    with ticking(work, options.progress):
        program, sampled = sample(program, model.names, options)
    if options.save:
        save_fit(options.save, program, data, sampled, settings.chains)
    _review(sampled.diagnostics, settings.chains * settings.draws)
    kept = {*model.names, *model.spares.values(), *program.parameters}
    draws = {name: x for name, x in sampled.draws.items() if name in kept}
    blocks = DrawBlocks(model, draws, program, program.seed)
    model = reader.confirm(model, blocks.some)
    model = _validated(model, blocks, data, options, ("Stan",))
    refitter = Refitter.of(program, model, options) if options.calibrate else None
    fit = _fit(model, blocks, data, options)
    return replace(fit, sampling=sampled.diagnostics, refitter=refitter), model


def stored_fit(
    stored: StoredFit,
    path: Path | None,
    data: Mapping[str, Any],
    chosen: Mapping[str, str],
    options: Options,
) -> tuple[Fit, ObservationModel]:
    """Read a finished fit. ``path`` is its Stan program, if that is given."""
    program = None
    if path is None:
        model = select(stored.source, stored.names, data, chosen, tools=stored.tools)
    else:
        try:
            reader = ProgramReader(path, data, options, stored)
            program, model = reader.choose(chosen)
        except UnsupportedByBackendError as error:
            try:
                model = select(stored.source, stored.names, data, chosen)
            except InputError:
                raise error from None
            warn(f"the fit was checked without its program, since {error}")
    _require_suitable(model, options)
    draws = _read_draws(stored, model, program, data)
    blocks = DrawBlocks(model, draws, program, options.streams.stan_seed())
    if program is not None:
        model = reader.confirm(model, blocks.some)
    tools = stored.tools or (("Stan",) if path or "lp__" in stored.names else ())
    model = _validated(model, blocks, data, options, tools)
    fit = _fit(model, blocks, data, options)
    if stored.saved:
        sampling = Sampling(**stored.saved["sampling"])
        _review(sampling, fit.pointwise.draws)
        fit = replace(fit, sampling=sampling)
    return fit, model


def _review(sampling: Sampling, draws: int) -> None:
    if problems := "; ".join(sampling.problems()):
        message = f"the sampler may not have converged, so the verdict is in doubt: {problems}"
        divergent = sampling.divergences / draws
        warn_unconverged(message, unmixed=not sampling.rhat <= MAX_RHAT, divergent=divergent)


def _fit(
    model: ObservationModel, blocks: DrawBlocks, data: Mapping[str, Any], options: Options
) -> Fit:
    program, streams = blocks.program, options.streams
    draws = blocks.some if blocks.step == 1 else blocks.draws
    pointwise = blocks.pointwise(model, options.progress)
    randomisation, matcher = streams.randomisation(pointwise), None
    if program is not None and options.moment_match:
        ties, seed = randomisation.ties, streams.stan_seed("moments")
        matcher = MomentMatcher(program, model, draws, pointwise, ties, seed, options)
    integrator = Integrator(program, model, draws, pointwise, options) if program else None

    def loo_predictor() -> Predictions | None:
        some = pointwise if blocks.step == 1 else model.mask.apply(model.pointwise(blocks.some))
        names = model.variables if model.warnings else {**model.spares, **model.variables}
        return predict(some, blocks.some.get(names.get("y_rep", "")), streams.rng("replicate"))

    return Fit(
        pointwise,
        randomisation,
        null_rng=streams.rng("null ties"),
        data=data,
        draws=draws,
        moment_matcher=matcher,
        integrator=integrator,
        group_integrator=integrator.groups if integrator else None,
        simulator=partial(blocks.simulate, model),
        loo_predictor=loo_predictor,
        progress=options.progress,
    )


@dataclass(frozen=True)
class Refitter:
    """Fits a program to simulated data. It holds no compiled model, so it can go to a worker."""

    path: Path
    code: str | None
    data: Mapping[str, Any]
    model: ObservationModel
    options: Options

    @staticmethod
    def of(program: Program, model: ObservationModel, options: Options) -> "Refitter":
        """It refuses a program whose refits would not see the simulated data."""
        code, name, settings = program.code, model.y_name, options.settings
        if model.mask.censoring is not None or model.censored_by:
            raise InputError(
                "calibrate= cannot censor simulated data as these were marked, stated by family= "
                "or found to be; use one_fit=True"
            )
        if isinstance(model, ProgramLikelihood):
            code = model.refit_code(code)
        elif name not in program.tree.declared("data"):
            raise InputError(
                f"{program.path} does not read {name} as data, so refits would not see simulated "
                "values; name the outcome with y=, or if it is transformed data, leave out family="
            )
        if "y_rep" in model.variables and options.calibrate > settings.chains * settings.draws:
            raise InputError(
                f"{options.calibrate} refits need as many draws of y_rep; raise draws="
            )
        quiet = replace(options, progress=False, against={}, mask={})
        return Refitter(program.path.resolve(), code, program.data, model, quiet)

    def __call__(self, changes: Mapping[str, Any], number: int) -> Fit:
        data, options = {**self.data, **changes}, replace(self.options, refit=number)
        program = Program(self.path, data, options.streams.stan_seed(), self.code, options.backend)
        sampled = sample_within_memory(program, options.settings)
        blocks = DrawBlocks(self.model, sampled.draws, program, program.seed)
        model = self.model.refitted(data, self.code, blocks.some)
        fit = integrate(_fit(model, blocks, data, options), options)
        return replace(fit, sampling=sampled.diagnostics)


def _require_suitable(model: ObservationModel, options: Options) -> None:
    if options.method != "loo" and not model.has_cdf:
        raise InputError("SPP and UPC need the CDF at each draw: give family= or cdf=")
    if model.y is not None:
        options.check_size(model.y.size)


def _read_draws(
    stored: StoredFit, model: ObservationModel, program: Program | None, data: Mapping[str, Any]
) -> Draws:
    """The draws that the model and moment matching need, and those of the spare variables."""
    keys = {}
    for name in (*(program.parameters if program else ()), *model.names):
        found = [key for key in (name, f"posterior/{name}") if key in stored.names]
        if not found:
            raise InputError(f"{stored.source} lacks {name}, a parameter of the Stan program")
        keys[name] = found[0]
    if isinstance(model, ProgramLikelihood) and "lp__" in stored.names:
        keys["lp__"] = "lp__"  # to tell whether the fit is of this program
    loaded, spares = _load(stored, set(keys.values()), set(model.spares.values()))
    if not stored.ordered:
        loaded = dict(sorted(loaded.items()))
        check_names(loaded)
        check_labels(loaded | {str(model.y_name): data.get(str(model.y_name))})
        if "log_lik" in model.variables:
            given = {role: loaded[keys[name]] for role, name in model.variables.items()}
            check_order(given["log_lik"], given.get("cdf"), model.y)
    draws = {name: numeric(loaded[key], key) for name, key in keys.items()}
    counts = {values.shape[:1] for values in draws.values()}  # fewer draws are other draws
    return draws | {name: x for name, x in spares.items() if x.shape[:1] in counts}


def _load(
    stored: StoredFit, needed: set[str], spare: set[str]
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The variables that are needed, and those of the spare ones that can be read."""
    if spare := spare - needed:
        with suppress(InputError):
            # One pass over a text file serves both. ArviZ's groups may hold different draws.
            apart = any("/" in name for name in spare)
            loaded = stored.load(spare if apart else spare | needed)
            spares = {name: numeric(loaded.pop(name), name) for name in spare}
            return stored.load(needed) if apart else loaded, spares
    return stored.load(needed), {}


def _with_mask(
    model: ObservationModel, data: Mapping[str, Any], options: Options, shape: tuple[int, ...]
) -> ObservationModel:
    """The model with the observations that the user omits or says are censored."""
    variables = {} if model.y is None else {"y": model.y}
    if options.mask:
        variables.update(model.aligned(data))
    mask = parse_mask(options.mask, shape, variables)
    if model.y is not None and model.y.size == np.prod(shape):
        require_finite(model.y, str(model.y_name), mask.kept)
    return replace(model, mask=mask)


def _validated(
    model: ObservationModel,
    blocks: DrawBlocks,
    data: Mapping[str, Any],
    options: Options,
    tools: tuple[str, ...],
) -> ObservationModel:
    """Refuse arrays that contradict each other, and warn of those that seem to.

    The result's mask includes observations that were found to be censored. ``tools`` are those
    that may have made the fit.
    """
    whole = _with_unused(model, blocks.some)
    model = _with_mask(model, data, options, whole.shape)
    if isinstance(model, FamilyModel) and "log_lik" in model.variables:
        _require_same_log_lik(model, model.mask.apply(whole))
    by_program = blocks.program is not None
    try:
        found = validate(
            whole, model.mask, uses_cdf=model.has_cdf, tools=tools, by_program=by_program
        )
    except InputError as error:
        raise InputError(". ".join(map(str, [*model.warnings, error]))) from None
    model = replace(model, mask=found.mask, warnings=(*model.warnings, *found.warnings))
    for message in model.warnings:
        warn(message)
    y = model.mask.apply(whole).y
    if y is not None and y.size > 2 and len(np.unique(y)) <= 2:
        warn(
            "the data are binary, so their PITs are mostly random numbers and the tests can "
            "detect little; a calibration plot of outcomes against predictions shows more"
        )
    return model


def _with_unused(model: ObservationModel, draws: Draws) -> Pointwise:
    """The model's terms, with the variables that serve only to validate them.

    Those are the spares, if they are of the same observations, and a y that CDFs do not need.
    """
    fit = model.pointwise(draws)
    spares: dict[str, Any] = {
        role: draws[name].reshape(fit.draws, -1)
        for role, name in model.spares.items()
        if np.shape(draws.get(name, ())) == (fit.draws, *fit.shape)
    }
    if "cdf" in spares or "y_rep" in spares:
        fit = replace(fit, **spares)
    if fit.y is not None or model.y is None:
        return fit
    if model.y.size == fit.n:
        return replace(fit, y=model.y.ravel())
    mismatch = (
        f"{model.y_name} has shape {model.y.shape}, but {model.variables['log_lik']} has "
        f"{fit.draws} draws of shape {fit.shape}"
    )
    if model.y_gives_shape:
        raise InputError(mismatch)
    warn(f"{mismatch}; check that these are the fit's data")
    return fit


def _require_same_log_lik(model: FamilyModel, fit: Pointwise) -> None:
    """The family's and the fit's may differ by a constant for each observation, and no more."""
    some = slice(None, None, max(1, fit.draws // _COMPARED_DRAWS))
    given = fit.block("log_lik", ALL, some)
    implied = replace(fit, log_lik=None).terms(ALL, some).log_lik
    with np.errstate(over="ignore"):
        differ = (given - implied).std(axis=1) > 0.1 * given.std(axis=1) + 1e-4
    if differ.any():
        remedy = "check the family, its link and the order of its arguments"
        if not given[differ].any():
            remedy = "theirs is 0 in every draw, so they look masked: leave them out with omit="
        elif differ.mean() < 0.9:
            remedy += ". If they are censored, mark them with right_censored= or left_censored="
        raise InputError(
            f"the family {model.call} disagrees with {model.variables['log_lik']} for "
            f"{differ.sum()} of {fit.n} observations, first {fit.name(ALL, differ.argmax())}; "
            + remedy
        )
