"""A user's Stan program with its data, ready to be sampled and evaluated.

`Program` samples with either backend, and evaluates the log density and the outputs at any point
through stanli's BridgeStan interface. Moment matching needs that, and so does the verification of
a likelihood that was read from the program's text.
"""

import re
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import stanli
from tqdm import tqdm

from loopit.base.arrays import Array, Floats
from loopit.errors import InputError, warn
from loopit.loo.convergence import MAX_RHAT
from loopit.loo.pointwise import MAX_VALUES
from loopit.readers.draws import column_layout
from loopit.stan import cmdstan, embedded, errors
from loopit.stan.sampling import Samples, Settings
from loopit.stan.syntax import Node, Tree, join_tokens, parse_program, rewritten, without_generated

TRIAL_DRAWS, MIN_TRIAL_DRAWS = 6, 3
#: Each attempt at a trial point draws the unconstrained parameters uniformly within one of these.
_TRIAL_RADII = np.repeat([0.5, 1.0, 0.1, 2.0], 50)
_TRIAL_THINNING = 5
_STUCK_LOG_DENSITY, _NARROW_START = 1e4, 1e-4
#: A stored draw may have only six digits, and the errors of its elements add up.
_ROUNDING = 1e-4
_SHARES_TOWARDS_MEAN = (0, 1e-8, 1e-6, 1e-5, 1e-4, 1e-3)

_NON_STIFF_SOLVER = re.compile(r"(integrate_)?ode_(rk45|ckrk|adams)(_tol)?")
_DEFAULT_ODE_TOLERANCES = {"rk45": "1e-6", "ckrk": "1e-6", "adams": "1e-10"}
_ODE_STEP_LIMIT = 1000
_SECONDS_BEFORE_NOTICE = 120


def read_program(path: Path) -> Tree:
    """Parse a Stan program, and have Stan's compiler check it.

    Where the text is not Stan, the error is that of the compiler if it has one.
    """
    try:
        tree = parse_program(path)
    except errors.StanSyntaxError:
        embedded.compile_program(path)
        raise
    embedded.compile_program(path)
    return tree


class Program:
    """A Stan program that has been compiled and given its data.

    Parameters
    ----------
    path, data, seed
        The program's file, its data, and the seed of all that Stan draws.
    code
        Text that takes the place of the file's.
    backend
        "stanli" or "cmdstan", which does the sampling.

    Attributes
    ----------
    layout, parameters
        For each output variable, and for each parameter, its positions among a draw's values.
    types
        The declared type of each parameter, such as "simplex".
    embedded
        False if only CmdStan can run the program. It can then be sampled and has `trial_draws`,
        but cannot be evaluated at other points.
    missing_feature
        What keeps stanli from giving the transformed parameters, if anything does.

    Raises
    ------
    CompileError, ProgramDataError, UnsupportedByBackendError
    """

    def __init__(
        self,
        path: Path,
        data: Mapping[str, Any],
        seed: int,
        code: str | None = None,
        backend: str = "stanli",
    ) -> None:
        self.path, self.data, self.seed, self.code, self.backend = path, data, seed, code, backend
        self.tree, self.embedded = parse_program(path, code), True
        self.missing_feature: str | None = None
        self.types = {k: node.items[0].name for k, node in self.tree.declared("parameters").items()}
        try:
            self._load_embedded()
        except (errors.UnsupportedByBackendError, errors.ProgramDataError):
            if backend != "cmdstan":
                raise
            # CmdStan also judges what seems a fault of the data, in case stanli is mistaken.
            self.embedded, self.missing_feature = False, None
            draws, _ = self._cmdstan_trial()
            self.layout = {name: np.zeros(values.shape[1:], int) for name, values in draws.items()}
            self.parameters = {
                k: v for k, v in self.layout.items() if k.partition(".")[0] in self.types
            }

    def _load_embedded(self) -> None:
        path, data, blocks = self.path, self.data, self.tree.blocks
        try:
            compiled = embedded.compile_program(path, self.code)
            if "generated quantities" in blocks and (
                feature := embedded.why_outputs_are_dropped(compiled, data)
            ):
                raise errors.UnsupportedByBackendError(path, feature)
            self._model = stanli.bridgestan_model(mir=compiled, data=dict(data), seed=self.seed)
        except (RuntimeError, TypeError) as error:
            absent = str(error).rpartition(" ")[2] in self.tree.declared("data").keys() - data
            if not absent and (feature := embedded.missing_feature(str(error))):
                raise errors.UnsupportedByBackendError(path, feature) from error
            raise errors.ProgramDataError(f"{path} cannot use the data: {error}") from error
        outputs = self._model.param_names(include_tp=True, include_gq=True)
        self.layout = column_layout(outputs, str(path))
        self.parameters = column_layout(self._model.param_names(), str(path))
        if "transformed parameters" in blocks and len(self.layout) == len(self.parameters):
            self.missing_feature = embedded.why_outputs_are_dropped(compiled, data)
        feature = self.missing_feature if self.backend == "cmdstan" else None
        try:  # Some gaps show only when the density is evaluated.
            self._model.log_density(np.full(self._model.param_unc_num(), 0.1))
        except RuntimeError as error:
            feature = embedded.missing_feature(str(error)) or feature
        if feature:
            raise errors.UnsupportedByBackendError(path, feature)

    def _executable(self, code: str | None) -> Path:
        return cmdstan.cached_executable(self.path, code or join_tokens(self.tree.tokens))

    def _cmdstan_trial(self, *variants: str) -> tuple[dict[str, Floats], list[Floats]]:
        executables = [self._executable(code) for code in (self.code, *variants)]
        try:
            return cmdstan.trial(executables, self.data, self.seed, TRIAL_DRAWS)
        except errors.FitError as error:
            raise InputError(f"{self.path} cannot be run with these data: {error}") from error

    def sample(self, settings: Settings, threads: int = 1) -> Samples:
        """Run NUTS. `sampling_error` turns the `FitError` of a failure into advice for a user."""
        outputs = self.output_count
        if outputs * settings.chains * settings.draws > MAX_VALUES:
            raise InputError(
                f"{self.path} has {outputs:,} outputs a draw, which takes the fit past the limit "
                f"of {MAX_VALUES:,} values; lower draws=, or output fewer variables"
            )
        options: dict[str, Any] = {"seed": self.seed, "settings": settings, "threads": threads}

        def run(code: str | None) -> Samples:
            if self.backend == "cmdstan":
                return cmdstan.sample(self._executable(code), self.data, **options)
            return embedded.sample(self.path, self.data, code=code, **options)

        fit = self._sample_with_ode_step_limit(run)
        if self._is_stuck(fit, settings):
            warn("some chains were stuck far from the posterior, so all were started again near 0")
            options["init_radius"] = _NARROW_START
            return self._sample_with_ode_step_limit(run)
        return fit

    def _is_stuck(self, fit: Samples, settings: Settings) -> bool:
        """Whether a chain ended at a density that is negligible beside another's, or that at 0.

        Stan starts between -2 and 2, which is too wide for the slope of a large predictor.
        """
        if self.embedded and fit.rhat > MAX_RHAT:
            with suppress(RuntimeError):
                last = slice(settings.draws - 1, None, settings.draws)
                ends = self.unconstrain({name: fit.draws[name][last] for name in self.parameters})
                densities = self.log_density(np.vstack([ends, np.zeros(ends.shape[1])]))
                return bool(densities.max() > densities[:-1].min() + _STUCK_LOG_DENSITY)
        return False

    def _sample_with_ode_step_limit(self, run: Callable[[str | None], Samples]) -> Samples:
        """Sample without seeming to hang, if the program has a non-stiff ODE solver.

        Early in warm-up the sampler leaps to absurd parameters. There such a solver may take its
        million steps, only for the leap to be rejected. So solvers without a limit of their own
        first get a low one. Stan counts a solver that gives up as a divergence, or leaves NaN in
        the generated quantities. If neither happened, each transition after warm-up was one of
        the program as it is written. Otherwise that program is sampled, with a notice if it is
        slow. The notice is printed at once, since a check's warnings come only with its result.
        """
        tree, blocks = self.tree, ("functions", "transformed parameters", "model")
        calls = [node for name in blocks for node in tree.block(name).walk() if node.kind == "call"]
        calls = [call for call in calls if call.name not in tree.functions()]
        solvers = [call for call in calls if _NON_STIFF_SOLVER.fullmatch(call.name)]
        if not solvers:
            return run(self.code)
        if changes := {call: text for call in solvers if (text := _with_step_limit(call))}:
            with suppress(errors.FitError):
                fit = run(rewritten(tree, changes))
                if not fit.divergences and not any(np.isnan(x).any() for x in fit.draws.values()):
                    return fit
        notice = (
            f"Still sampling. {solvers[0].place} calls {solvers[0].name}, which can take minutes "
            "for one step where the sampler tries parameters that make the ODE stiff; Ctrl-C waits "
            "for that step too. Try the bdf solver, a lower max_num_steps or tighter priors. Or "
            "sample with your own initial values, and give loopit that fit beside the program."
        )
        timer = threading.Timer(_SECONDS_BEFORE_NOTICE, tqdm.write, [notice], {"file": sys.stderr})
        timer.start()
        try:
            return run(self.code)
        finally:
            timer.cancel()

    def sampling_error(self, error: errors.FitError) -> InputError:
        """The error to show a user whose program could not be sampled."""
        if feature := embedded.missing_feature(str(error)):
            return errors.UnsupportedByBackendError(self.path, feature)
        missing = ", ".join(name for name, value in self.data.items() if "NaN" in repr(value))
        hint = f" (the data hold NaN in {missing})" if missing else ""
        return InputError(f"{self.path} could not be sampled{hint}: {error}")

    @cached_property
    def trial_draws(self) -> dict[str, Floats]:
        """All outputs at a few scattered points, for what can be learnt without sampling.

        If valid points are rare, a short run of the sampler finds others from one of them.
        """
        if not self.embedded:
            return self._cmdstan_trial()[0]
        if not self.parameters:
            raise InputError(f"{self.path} has no parameters, so there is no posterior to check")
        points = np.array([*islice(self._valid_points(), TRIAL_DRAWS)])
        if len(points) >= MIN_TRIAL_DRAWS:
            # The parameters are taken apart, since a generated quantity that fails makes all NaN.
            return self.constrain(points, self.layout) | self.constrain(points, self.parameters)
        try:
            fit = self.sample(Settings(chains=1, warmup=30, draws=_TRIAL_THINNING * TRIAL_DRAWS))
        except errors.FitError as error:
            raise self.sampling_error(error) from error
        return {name: values[::_TRIAL_THINNING] for name, values in fit.draws.items()}

    def _valid_points(self) -> Iterator[Floats]:
        """Unconstrained points with a finite density, found as the sampler finds its start."""
        rng = np.random.default_rng(self.seed)
        for radius in _TRIAL_RADII:
            point = rng.uniform(-radius, radius, (1, self._model.param_unc_num()))
            if np.isfinite(self.log_density(point)[0]):
                with suppress(RuntimeError):  # Stan may yet reject a transformed parameter.
                    self._model.param_constrain(point[0], include_tp=True)
                    yield point[0]

    def log_densities(self, code: str) -> Callable[[Mapping[str, Array]], list[Floats]]:
        """A function of draws, which gives this program's log density and that of ``code``.

        Both must have the same parameters. Where only CmdStan runs the program, the densities
        are known at the `trial_draws` alone.
        """
        if not self.embedded:
            _, densities = self._cmdstan_trial(code)
            return lambda draws: densities
        both = self, Program(self.path, self.data, self.seed, code)
        return lambda draws: [each.log_density(self.unconstrain(draws)) for each in both]

    def constrain(self, points: Floats, names: Iterable[str], seed: int = 1) -> dict[str, Floats]:
        """These output variables at unconstrained points; NaN where Stan rejects."""
        wanted = {name: self.layout[name] for name in names}
        last = int(max(columns.max() for columns in wanted.values()))
        options = {"rng": self._model.new_rng(seed), "include_tp": last >= self._model.param_num()}
        options["include_gq"] = last >= self._model.param_num(include_tp=True)
        draws = {name: np.full((len(points), *at.shape), np.nan) for name, at in wanted.items()}
        for draw, point in enumerate(np.ascontiguousarray(points)):
            with suppress(RuntimeError):
                row = self._model.param_constrain(point, **options)
                for name, columns in wanted.items():
                    draws[name][draw] = row[columns]
        return draws

    def unconstrain(self, draws: Mapping[str, Array]) -> Floats:
        """Draws of the parameters, as points on the scale that the sampler works on.

        Stored draws are rounded, which breaks their constraints. Sums and lengths are therefore
        restored, and a draw that lies on or just past a boundary is moved a little
        towards the mean. A draw that is further out raises RuntimeError.
        """
        flat = np.empty((len(draws[min(self.parameters)]), self._model.param_num()))
        for name, columns in self.parameters.items():
            check_shape(name, draws[name], columns.shape, self.path)
            flat[:, columns] = _unrounded(np.asarray(draws[name], float), self.types[name])
        mean = flat.mean(axis=0)
        points = np.array([self._interior_point(row, mean) for row in flat])
        # Stan's point for a unit vector also has a length, which is independent of all else.
        rng = np.random.default_rng(self.seed)
        for name in self.unit_vectors:
            at, size = np.equal(self.coordinates, name), np.size(draws[name], -1)
            lengths = np.sqrt(rng.chisquare(size, (len(points), at.sum() // size)))
            points[:, at] *= lengths.repeat(size, axis=1)
        return points

    def _interior_point(self, values: Floats, mean: Floats) -> Floats:
        for share in _SHARES_TOWARDS_MEAN:
            with suppress(RuntimeError):
                point = self._model.param_unconstrain(values + share * (mean - values))
                if np.isfinite(point).all():
                    return np.asarray(point)
        return np.asarray(self._model.param_unconstrain(values))

    @property
    def output_count(self) -> int:
        """The number of values in one draw."""
        return sum(columns.size for columns in self.layout.values())

    @property
    def unit_vectors(self) -> list[str]:
        """The parameters whose draws do not determine their unconstrained points."""
        return [name for name in self.parameters if self.types[name] == "unit_vector"]

    @property
    def coordinates(self) -> list[str]:
        """The name of the parameter that each coordinate of an unconstrained point belongs to."""
        return [name.partition(".")[0] for name in self._model.param_unc_names()]

    def gradient(self, points: Floats) -> Floats:
        """The gradient of `log_density` at unconstrained points; NaN where Stan rejects."""
        gradients = np.full(points.shape, np.nan)
        for draw, point in enumerate(np.ascontiguousarray(points)):
            with suppress(RuntimeError):
                gradients[draw] = self._model.log_density_gradient(point)[1]
        return gradients

    def log_density(self, points: Floats) -> Floats:
        """The log posterior, up to a constant, at unconstrained points; -inf where Stan rejects."""
        values = np.full(len(points), -np.inf)
        for draw, point in enumerate(np.ascontiguousarray(points)):
            with suppress(RuntimeError):
                values[draw] = self._model.log_density(point)
        return np.where(np.isfinite(values), values, -np.inf)


def check_shape(name: str, draws: Array, shape: tuple[int, ...], program: Path | str) -> None:
    """Refuse the draws of a variable to which the program gives another shape."""
    if draws.shape[1:] != shape:
        raise InputError(
            f"{name} has shape {draws.shape[1:]} in the fit, but {shape} in {program} with these "
            "data"
        )


@np.errstate(all="ignore")
def _unrounded(draws: Floats, type_: str) -> Floats:
    """The draws with the equalities of their type made exact, if only rounding broke them."""
    match type_:
        case "simplex":
            exact = draws / draws.sum(axis=-1, keepdims=True)
        case "unit_vector" | "cholesky_factor_corr":
            exact = draws / np.linalg.norm(draws, axis=-1, keepdims=True)
        case "sum_to_zero_vector" | "sum_to_zero_matrix":
            exact = draws - draws.mean(axis=-1, keepdims=True)
            exact -= exact.mean(axis=-2, keepdims=True) if type_.endswith("matrix") else 0
        case _:
            return draws
    return np.where(np.abs(exact - draws) <= _ROUNDING * np.abs(draws).max(), exact, draws)


def without_outputs(tree: Tree) -> str:
    """The text of the same posterior, whose only outputs are its parameters.

    The transformed parameters become local variables of the model block, which have no bounds.
    """
    block, model = tree.block("transformed parameters"), tree.block("model")
    if not (block and model):
        return without_generated(tree)
    changes = {
        replace(block, stop=block.start + 2): "model",
        replace(block, start=block.stop - 1, stop=model.start + 2): "",  # } model {
    }
    for declaration in tree.declared("transformed parameters").values():
        if bounds := declaration.items[0].items[2].items:
            changes[replace(block, start=bounds[0].start - 1, stop=bounds[-1].stop + 1)] = ""
    return without_generated(tree, changes)


def _with_step_limit(call: Node) -> str | None:
    """A solver's call with Stan's tolerances and our limit, or None if it has a limit already.

    These follow the fourth argument of ``ode_*_tol``, and the seventh of ``integrate_ode_*``.
    """
    arguments = [item.text for item in call.items]
    is_old = call.name.startswith("integrate_")
    name, position = (call.name, 7) if is_old else (f"{call.name}_tol", 4)
    if call.name.endswith("_tol") or (is_old and len(arguments) > position):
        return None
    tolerance = _DEFAULT_ODE_TOLERANCES[call.name.rpartition("_")[2]]
    arguments[position:position] = [tolerance, tolerance, str(_ODE_STEP_LIMIT)]
    return f"{name}({', '.join(arguments)})"
