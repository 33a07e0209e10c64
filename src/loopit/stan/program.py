"""A user's Stan program with its data: sampled with the embedded Stan, evaluated by BridgeStan."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import stanli

from loopit.base.columns import column_layout
from loopit.base.errors import InputError
from loopit.base.types import Array, Floats
from loopit.loo.pointwise import MAX_VALUES
from loopit.stan import embedded
from loopit.stan.fit import Fit, Settings


class Program:
    """``layout`` gives each output variable's positions among the values of :meth:`evaluate`."""

    def __init__(self, path: Path, data: Mapping[str, Any], seed: int) -> None:
        self.path, self.data, self.seed = path, data, seed
        try:
            compiled = embedded.compile_program(path)
            self._model = stanli.bridgestan_model(mir=compiled, data=dict(data), seed=seed)
        except UnicodeError as error:
            raise InputError(f"{path} is not UTF-8 text; save it as UTF-8") from error
        except (RuntimeError, TypeError) as error:
            hint = "" if data else " (no --data was given)"
            raise InputError(f"{path} cannot use the data{hint}: {error}") from error
        self.layout = column_layout(
            self._model.param_names(include_tp=True, include_gq=True), str(path)
        )
        self.parameters = column_layout(self._model.param_names(), str(path))

    def sample(self, settings: Settings, threads: int = 1) -> Fit:
        outputs = self._model.param_num(include_tp=True, include_gq=True)
        if outputs * settings.chains * settings.draws > MAX_VALUES:
            raise InputError(
                f"{self.path} has {outputs:,} outputs a draw, which takes the fit past the limit "
                f"of {MAX_VALUES:,} values; ask for fewer --draws, or output fewer variables"
            )
        return embedded.sample(
            self.path, self.data, seed=self.seed, settings=settings, threads=threads
        )

    def unconstrain(self, draws: Mapping[str, Array]) -> Floats:
        """Draws of the parameters, on the scale that the sampler works on."""
        flat = np.empty((len(next(iter(draws.values()))), self._model.param_num()))
        for name, columns in self.parameters.items():
            if draws[name].shape[1:] != columns.shape:
                raise InputError(
                    f"{name} has shape {draws[name].shape[1:]} in the fit, but {columns.shape} "
                    f"in {self.path} with these data"
                )
            flat[:, columns] = draws[name]
        return np.array([self._model.param_unconstrain(row) for row in flat])

    def log_density(self, points: Floats) -> Floats:
        """The log posterior, up to a constant, at unconstrained points; -inf where Stan rejects."""
        values = np.full(len(points), -np.inf)
        for s, point in enumerate(np.ascontiguousarray(points)):
            try:
                values[s] = self._model.log_density(point)
            except RuntimeError:
                continue
        return np.where(np.isfinite(values), values, -np.inf)

    def evaluate(self, points: Floats, columns: list[int], seed: int) -> Floats:
        """Some of the program's outputs at unconstrained points; NaN where Stan rejects."""
        generated = max(columns) >= self._model.param_num(include_tp=True)
        row = np.empty(self._model.param_num(include_tp=True, include_gq=generated))
        options = {"include_tp": True, "include_gq": generated, "rng": self._model.new_rng(seed)}
        values, wanted = np.full((len(points), len(columns)), np.nan), np.array(columns)
        for s, point in enumerate(np.ascontiguousarray(points)):
            try:
                values[s] = self._model.param_constrain(point, out=row, **options)[wanted]
            except RuntimeError:
                continue
        return values


@dataclass(frozen=True)
class Sampling:
    """The sampler's worst diagnostics over the parameters."""

    rhat: float
    ess_bulk: float
    ess_tail: float
    divergences: int

    def problems(self) -> list[str]:
        """What falls short of the advice of Vehtari et al. (2021)."""
        ess = min(self.ess_bulk, self.ess_tail)
        checks = {
            f"R-hat is {self.rhat:.3f}, above 1.01": self.rhat <= 1.01,
            f"the effective sample size is {ess:.0f}, below 400": ess >= 400,
            f"{self.divergences} transitions diverged": self.divergences == 0,
        }
        return [problem for problem, passed in checks.items() if not passed]
