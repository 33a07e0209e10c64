"""One replicate: its dataset, its fit and what is kept of them."""

import importlib
import resource
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import Dataset, Floats
from loopit.families.entropy import entropy_gap
from loopit.families.predictive import Predictive
from loopit.loo.pits import KINDS, Chance, Pits, compute_pits
from loopit.loo.pointwise import Pointwise, Source
from loopit.loo.upc import upc
from loopit.models.base import Model, program_path
from loopit.models.integrated import integrated_predictive
from loopit.stan.fit import Fit, FitError
from loopit.study.design import registry
from loopit.study.design.cell import Cell

#: ΔH varies little between datasets and costs as much as a fit, so only the first few have it.
ENTROPY_REPLICATES = 5
DIAGNOSTICS = ("rhat", "ess_bulk", "ess_tail", "divergences", "elpd_loo", "p_loo")
ENVIRONMENT_FAULTS = (OSError, MemoryError, ImportError)
Record = dict[str, Any]


def simulate(cell: Cell, replicate: int) -> Dataset:
    """A replicate's dataset, checked against what its model can take."""
    where = f"DGP {cell.dgp} (cell {cell.label}, replicate {replicate})"
    try:
        made = registry.find_dgp(cell.dgp)(cell.rng(replicate, "data"), **cell.arguments("dgp"))
        data = _as_dataset(made)
    except Exception as error:
        raise InputError(f"{where}: {_reason(error)}") from error
    try:
        build_model(cell, data)
    except Exception as error:
        raise InputError(f"{where} does not suit model {cell.model}: {_reason(error)}") from error
    return data


def _as_dataset(made: Any) -> Dataset:
    if not isinstance(made, Mapping) or "y" not in made:
        raise InputError(f"it must return a dict with the key 'y', not {type(made).__name__}")
    data = {name: np.array(values, order="C") for name, values in made.items()}
    for name, values in data.items():
        if not str(name).isidentifier() or name == "shapes":
            raise InputError(f"{name!r} cannot name an entry of a dataset")
        if values.dtype.kind not in ("biuf" if name == "y" else "biufU"):
            raise InputError(f"{name} must hold numbers, not {values.dtype}")
        if values.dtype.kind == "f" and not np.isfinite(values).all():
            first = np.flatnonzero(~np.isfinite(values))[0]
            raise InputError(f"value {first + 1} of {name} is {values.flat[first]}")
    if data["y"].ndim != 1 or len(data["y"]) < 2:
        raise InputError(f"y must be a vector of 2 or more values, not of shape {data['y'].shape}")
    return data


def simulate_independent(cell: Cell, start: int, stop: int) -> Floats:
    """Replicates × n PITs. Replicate r takes the r-th stretch of one stream of the cell."""
    arguments = cell.arguments("dgp")
    stream = np.random.PCG64(cell.seed_sequence()).advance(start * arguments["n"])
    u = np.random.Generator(stream).random((stop - start, arguments["n"]))
    return np.clip(registry.find_dgp(cell.dgp)(u, **arguments), 1e-300, 1 - 2**-53)


def build_model(cell: Cell, data: Dataset) -> Model:
    if cell.has_own_model:  # which may change its arrays in place
        data = {name: values.copy() for name, values in data.items()}
    return registry.find_model(cell.model)(data, **cell.arguments("model"))


@dataclass(frozen=True)
class Fitted:
    """A replicate's posterior. ``bootstrap`` is as for `Cell.rng`."""

    cell: Cell
    replicate: int
    bootstrap: int
    model: Model
    fit: Fit

    def rng(self, purpose: str) -> np.random.Generator:
        return self.cell.rng(self.replicate, purpose, self.bootstrap)

    def predictive(self) -> Predictive:
        found = self.model.predictive(self.fit.draws, self.rng("effects"))
        if isinstance(found, Predictive):
            return found
        draws = self.cell.settings.chains * self.cell.settings.draws
        return Predictive.from_scipy(found, draws, len(self.model.y))

    def pits(self, source: Source, kinds: Collection[str]) -> Pits:
        fit = Pointwise.of(source, self.model.y)
        return compute_pits(fit, kinds, Chance.of(fit, self.rng("pit")))

    def record(self, pits: Pits) -> Record:
        known = vars(self.fit) | {"elpd_loo": pits.elpd_loo, "p_loo": pits.p_loo}
        stored = {f"pit.{kind}": u for kind, u in pits.values.items() if kind != "upc"}
        diagnostics = {name: float(known[name]) for name in DIAGNOSTICS}
        return diagnostics | stored | {"pareto_k": pits.pareto_k.astype(np.float32)}


def sampler(cell: Cell) -> Callable[..., Fit]:
    """Only the backend in use is imported."""
    backend = "cmdstan" if cell.backend == "cmdstan" else "embedded"
    return importlib.import_module(f"loopit.stan.{backend}").sample


def fit_model(
    cell: Cell, replicate: int, data: Dataset, *, bootstrap: int = 0, program: Path | None = None
) -> Fitted:
    """``program`` is the compiled model, which only CmdStan needs."""
    model = build_model(cell, data)
    fit = sampler(cell)(
        program or program_path(type(model)),
        model.stan_data(),
        seed=int(cell.rng(replicate, "sampler", bootstrap).integers(1, 2**31)),
        settings=cell.settings,
        monitor=model.monitor,
    )
    return Fitted(cell, replicate, bootstrap, model, fit)


def analyse(fitted: Fitted) -> Record:
    """The paper's methods. ``y_rep`` is a posterior predictive dataset, for the extension."""
    predictive, tests = fitted.predictive(), fitted.cell.upc_tests
    kinds = (*KINDS, "upc") if tests else KINDS
    pits = fitted.pits(predictive, kinds)
    record = fitted.record(pits)
    if tests:
        record |= {f"score.upc.{test}": p for test, p in upc(pits.values["upc"], tests).items()}
    rng = fitted.rng("predictive")
    record["y_rep"] = predictive.simulate(int(rng.integers(predictive.shape[1])), rng)
    record["entropy_gap"] = np.nan
    if fitted.replicate < ENTROPY_REPLICATES:
        record["entropy_gap"] = _entropy_gap(predictive, fitted.rng("entropy"))
    return record


def analyse_loo(fitted: Fitted) -> Record:
    """``loo_cdf`` alone, as a bootstrap refit needs."""
    return fitted.record(fitted.pits(fitted.predictive(), ["loo_cdf"]))


def analyse_integrated(fitted: Fitted) -> Record:
    """``loo_integrated``, with counts randomised by the same numbers as for ``loo_cdf``."""
    predictive = integrated_predictive(fitted.model, fitted.fit.draws)
    record = fitted.record(fitted.pits(predictive, ["loo_cdf"]))
    record["pit.loo_integrated"] = record.pop("pit.loo_cdf")
    return record


def _entropy_gap(predictive: Predictive, rng: np.random.Generator) -> float:
    """The mean over up to 40 random observations, from about 500 draws."""
    n, draws = predictive.shape
    rows = rng.choice(n, min(n, 40), replace=False)
    try:
        mixture = predictive.distribution(rows, slice(None, None, max(1, draws // 500)))
        return float(entropy_gap(mixture, predictive.plug_in(rows)).mean())
    except ENVIRONMENT_FAULTS:
        raise
    except Exception:  # such as counts too spread out to sum over: no failure of the fit
        return np.nan


def cpu_seconds() -> float:
    """Of this process and of the CmdStan processes that it has run."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def attempt(work: Callable[[], Record]) -> Record:
    """The record and its CPU time; or, if the fit fails, the reason. It is never redrawn.

    A fault of the machine is raised instead: stored, it would make the results depend on luck.
    """
    start = cpu_seconds()
    try:
        record = work() | {"failure": ""}
    except ENVIRONMENT_FAULTS:
        raise
    except Exception as error:
        if "bad_alloc" in str(error):  # C++ ran out of memory
            raise MemoryError(str(error)) from error
        record = {"failure": _reason(error)[:500]}
    return record | {"seconds": cpu_seconds() - start}


def redo(cell: Cell, replicate: int, program: Path | None = None) -> Record:
    """A replicate from its seed to its record, outside the workflow."""
    data = simulate(cell, replicate)
    return attempt(lambda: analyse(fit_model(cell, replicate, data, program=program)))


def as_columns(records: list[Record], scalars: Collection[str], arrays: Collection[str]) -> Record:
    """A failed replicate has NaN and empty arrays."""
    columns: Record = {"failure": np.array([record["failure"] for record in records])}
    for name in (*DIAGNOSTICS, "seconds", *scalars):
        columns[name] = np.array([record.get(name, np.nan) for record in records])
    for name in ("pareto_k", *arrays):
        columns[name] = [record.get(name, np.empty(0, np.float32)) for record in records]
    return columns


def _reason(error: Exception) -> str:
    plain = isinstance(error, InputError | FitError)
    return (str(error) if plain else f"{type(error).__name__}: {error}") or type(error).__name__
