"""Expands a config into its cells, checking every name and parameter on the way."""

import inspect
import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from loopit.base.errors import InputError
from loopit.models.integrated import can_integrate
from loopit.stan.fit import Settings
from loopit.study.design import registry
from loopit.study.design.cell import Cell, is_file_parameter, keyword_parameters
from loopit.study.design.config import Addition, Config, Experiment, Nuts, describe, unknown
from loopit.uniformity.scores import SCORES

_RESERVED = (
    *("cell", "experiments", "dgp", "model", "is_null", "pit", "test", "alpha", "replicates"),
    *("failed", "rejections", "rate", "mcse", "ci_low", "ci_high"),
)


@dataclass
class Entry:
    """A cell and what the run wants of it. ``null`` is the label of its null cell."""

    cell: Cell
    replicates: int = 0
    experiments: list[str] = field(default_factory=list)
    null: str | None = None
    #: Replicates by method of the extension.
    extension: dict[str, int] = field(default_factory=dict)


@contextmanager
def _at(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


class Design:
    """The cells of a run, by label. One that several experiments share appears once."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.entries: dict[str, Entry] = {}
        defined = {name: e for name, e in config.experiments.items() if e is not None}
        self._check_names(defined)
        self.experiments = {name: defined[name] for name in config.only or defined}
        for name, experiment in self.experiments.items():
            with _at(f"experiments.{name}"):
                self._add(name, experiment)
        for name, addition in config.extension.experiments.items():
            if addition is not None and addition.experiment in self.experiments:
                with _at(f"extension.experiments.{name}"):
                    self._extend(addition)

    def _check_names(self, defined: Mapping[str, Experiment]) -> None:
        config = self.config
        if not defined:
            raise InputError("experiments: there must be at least one")
        for name in config.only:
            if name not in defined:
                raise InputError(f"only: {unknown('experiment', name, defined)}")
        for name, addition in config.extension.experiments.items():
            if addition is not None and addition.experiment not in config.experiments:
                problem = unknown("experiment", addition.experiment, defined)
                raise InputError(f"extension.experiments.{name}.experiment: {problem}")
        models = {*registry.MODELS, *(registry.short_name(e.model) for e in defined.values())}
        for name in config.sampler.models.keys() - models:
            raise InputError(f"sampler.models: {unknown('model', name, sorted(models))}")
        for test, pits in config.tests.items():
            with _at("tests"):
                registry.find_test(test)
            if "upc" in pits and (test not in SCORES or test == "envelope"):
                raise InputError(f"tests.{test}: upc needs a built-in test that gives a p-value")
        dgps, models = {e.dgp for e in defined.values()}, {e.model for e in defined.values()}
        for references in (dgps, models, config.tests):
            for first, second in itertools.combinations(references, 2):
                if registry.short_name(first) == registry.short_name(second):
                    raise InputError(f"{first} and {second} would have the same name in results")

    def _add(self, name: str, experiment: Experiment) -> None:
        declared = _declared(experiment)
        if experiment.x is not None and experiment.x not in declared:
            raise InputError(f"x: {unknown('parameter', experiment.x, declared)}")
        null_at = _checked(experiment.null_at or {}, declared)
        for chosen in experiment.cells or [{}]:
            for both in chosen.keys() & experiment.grid.keys():
                raise InputError(f"{both} is set in both grid and cells")
            for values in itertools.product(*experiment.grid.values()):
                given = _checked(chosen | dict(zip(experiment.grid, values, strict=True)), declared)
                for missing, parameter in declared.items():
                    if parameter.default is parameter.empty and missing not in given:
                        raise InputError(f"the grid needs a value for {missing}")
                cell = self._cell(experiment, given)
                entry = self.entries.setdefault(cell.label, Entry(cell))
                wanted = experiment.replicates or self.config.replicates
                entry.replicates = max(entry.replicates, wanted)
                if name not in entry.experiments:
                    entry.experiments.append(name)
                if experiment.null_at is not None:
                    entry.null = self._cell(experiment, given | null_at).label

    def _cell(self, experiment: Experiment, given: dict[str, Any]) -> Cell:
        config = self.config
        if experiment.model == registry.NO_MODEL:
            return Cell(experiment.dgp, experiment.model, given, config.seed)
        settings: dict[str, Any] = dict(registry.find_model(experiment.model).settings)
        for name in settings.keys() - Nuts.model_fields.keys():
            raise InputError(f"{experiment.model}: {unknown('setting', name, Nuts.model_fields)}")
        own = config.sampler.models.get(registry.short_name(experiment.model), Nuts())
        for level in (config.sampler, own):
            settings |= level.model_dump(include=set(Nuts.model_fields), exclude_none=True)
        return Cell(
            experiment.dgp,
            experiment.model,
            given,
            config.seed,
            config.sampler.backend,
            Settings(**settings),
            tuple(sorted(test for test, pits in config.tests.items() if "upc" in pits)),
        )

    def _extend(self, addition: Addition) -> None:
        experiment = self.experiments[addition.experiment]
        if experiment.model == registry.NO_MODEL:
            raise InputError("the extension's methods need a fitted model")
        model = registry.find_model(experiment.model)
        if "integrated" in addition.methods and not can_integrate(model):
            raise InputError(f"integrated is not available for model {experiment.model}")
        declared = _declared(experiment)
        where = {
            name: [_checked({name: value}, declared)[name] for value in values]
            for name, values in addition.where.items()
        }
        wanted = addition.replicates or experiment.replicates or self.config.replicates
        for entry in self.entries.values():
            matches = all(entry.cell.parameters.get(k) in v for k, v in where.items())
            if matches and addition.experiment in entry.experiments:
                for method in addition.methods:
                    entry.extension[method] = max(entry.extension.get(method, 0), wanted)


def _declared(experiment: Experiment) -> dict[str, inspect.Parameter]:
    with _at("dgp"):
        declared = keyword_parameters(registry.find_dgp(experiment.dgp))
    if (experiment.dgp == registry.INDEPENDENT) != (experiment.model == registry.NO_MODEL):
        raise InputError("model: none goes with dgp: independent, and only with it")
    if experiment.model != registry.NO_MODEL:
        with _at("model"):
            declared |= keyword_parameters(registry.find_model(experiment.model))
    for name in declared.keys() & _RESERVED:
        raise InputError(f"a parameter cannot be named {name}, which is a column of rates.csv")
    return declared


def _checked(given: Mapping[str, Any], declared: dict[str, inspect.Parameter]) -> dict[str, Any]:
    """The values, converted to their parameters' annotated types."""
    checked = {}
    for name, value in given.items():
        if name not in declared:
            raise InputError(unknown("parameter", name, declared))
        annotation, default = declared[name].annotation, declared[name].default
        if is_file_parameter(declared[name]):
            if not Path(str(value)).is_file():
                raise InputError(f"{name}: the file {value} does not exist")
            checked[name] = str(value)
            continue
        if annotation is inspect.Parameter.empty:
            numeric = isinstance(default, int | float) and not isinstance(default, bool)
            annotation = int | float if numeric else Any
        try:
            checked[name] = TypeAdapter(annotation).validate_python(value)
        except ValidationError as error:
            raise InputError(describe(error, name)) from None
        if isinstance(value, bool) and not isinstance(checked[name], bool):
            raise InputError(f"{name}: must be a number (got {value})")
    return checked
