"""Expands a config into its cells, checking every name and parameter on the way."""

import inspect
import itertools
import math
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
from loopit.study.design.cell import SAMPLER, Cell, is_file_parameter, keyword_parameters
from loopit.study.design.config import (
    Addition,
    Config,
    Experiment,
    Nuts,
    Sampler,
    describe,
    unknown,
)
from loopit.uniformity.scores import SCORES

MAX_CELLS = 10_000
_SETTINGS = [SAMPLER + name for name in ("backend", *Nuts.model_fields)]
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
        _check_size(self.experiments)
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
        named = {model for experiment in defined.values() for model in experiment.models}
        models = {*registry.MODELS, *map(registry.short_name, named)}
        for name in config.sampler.models.keys() - models:
            raise InputError(f"sampler.models: {unknown('model', name, sorted(models))}")
        for test, pits in config.tests.items():
            with _at("tests"):
                registry.find_test(test)
            if "upc" in pits and (test not in SCORES or test == "envelope"):
                raise InputError(f"tests.{test}: upc needs a built-in test that gives a p-value")
        for references in ({e.dgp for e in defined.values()}, named, config.tests):
            for first, second in itertools.combinations(references, 2):
                if registry.short_name(first) == registry.short_name(second):
                    raise InputError(f"{first} and {second} would have the same name in results")

    def _add(self, name: str, experiment: Experiment) -> None:
        declared = _declared(experiment, *experiment.models)
        if experiment.x is not None and experiment.x not in (*declared, *_SETTINGS):
            raise InputError(f"x: {unknown('parameter', experiment.x, declared)}")
        null_at = _checked(experiment.null_at or {}, declared)
        for model in experiment.models:
            own = _declared(experiment, model)
            others = declared.keys() - own.keys()  # the parameters of other models alone
            for point in _points(experiment):
                given = _checked({k: v for k, v in point.items() if k not in others}, own)
                for missing, parameter in own.items():
                    if parameter.default is parameter.empty and missing not in given:
                        raise InputError(f"the grid needs a value for {missing}")
                cell = self._cell(experiment, model, given)
                entry = self.entries.setdefault(cell.label, Entry(cell))
                wanted = experiment.replicates or self.config.replicates
                entry.replicates = max(entry.replicates, wanted)
                if name not in entry.experiments:
                    entry.experiments.append(name)
                if experiment.null_at is not None:
                    null = {k: v for k, v in (given | null_at).items() if k not in others}
                    entry.null = self._cell(experiment, model, null).label

    def _cell(self, experiment: Experiment, model: str, given: dict[str, Any]) -> Cell:
        """Later settings win: the model's, the config's, those under its name, the grid's."""
        config = self.config
        varied = {k.removeprefix(SAMPLER): v for k, v in given.items() if k in _SETTINGS}
        if model == registry.NO_MODEL:
            if varied:
                raise InputError("independent PITs have no sampler")
            return Cell(experiment.dgp, model, given, config.seed)
        try:
            own = Nuts.model_validate(dict(registry.find_model(model).settings))
        except ValidationError as error:
            raise InputError(describe(error, f"{model}'s settings")) from None
        settings: dict[str, Any] = {}
        for level in (own, config.sampler, config.sampler.models.get(registry.short_name(model))):
            if level is not None:
                settings |= level.model_dump(include=set(Nuts.model_fields), exclude_none=True)
        backend = varied.pop("backend", config.sampler.backend)
        return Cell(
            experiment.dgp,
            model,
            given,
            config.seed,
            backend,
            Settings(**settings | varied),
            tuple(sorted(test for test, pits in config.tests.items() if "upc" in pits)),
            experiment.same_data or not isinstance(experiment.model, str),
        )

    def _extend(self, addition: Addition) -> None:
        experiment = self.experiments[addition.experiment]
        for model in experiment.models:
            if model == registry.NO_MODEL:
                raise InputError("the extension's methods need a fitted model")
            if "integrated" in addition.methods and not can_integrate(registry.find_model(model)):
                raise InputError(f"integrated is not available for model {model}")
        declared = _declared(experiment, *experiment.models)
        where = {
            name: [_checked({name: value}, declared)[name] for value in values]
            for name, values in addition.where.items()
        }
        methods = [*addition.methods, *["one_fit"] * ("calibrated" in addition.methods)]
        wanted = addition.replicates or experiment.replicates or self.config.replicates
        for entry in self.entries.values():
            matches = all(entry.cell.parameters.get(k) in v for k, v in where.items())
            if matches and addition.experiment in entry.experiments:
                for method in methods:
                    entry.extension[method] = max(entry.extension.get(method, 0), wanted)


def _points(experiment: Experiment) -> Iterator[dict[str, Any]]:
    for chosen in experiment.cells or [{}]:
        for both in chosen.keys() & experiment.grid.keys():
            raise InputError(f"{both} is set in both grid and cells")
        for values in itertools.product(*experiment.grid.values()):
            yield chosen | dict(zip(experiment.grid, values, strict=True))


def _check_size(experiments: Mapping[str, Experiment]) -> None:
    sizes = {
        name: len(e.models) * max(len(e.cells), 1) * math.prod(map(len, e.grid.values()))
        for name, e in experiments.items()
    }
    if sum(sizes.values()) > MAX_CELLS:
        largest = max(sizes, key=lambda name: sizes[name])
        count = f"{sizes[largest]:,}" if sizes[largest] < 10**15 else "over 10¹⁵"
        raise InputError(
            f"the run is past the limit of {MAX_CELLS:,} cells: experiments.{largest} has {count}"
        )


def _declared(experiment: Experiment, *models: str) -> dict[str, inspect.Parameter]:
    with _at("dgp"):
        declared = keyword_parameters(registry.find_dgp(experiment.dgp))
    for model in models:
        if (experiment.dgp == registry.INDEPENDENT) != (model == registry.NO_MODEL):
            raise InputError("model: none goes with dgp: independent, and only with it")
        if model != registry.NO_MODEL:
            with _at("model"):
                declared |= keyword_parameters(registry.find_model(model))
    for name in declared.keys() & _RESERVED:
        raise InputError(f"a parameter cannot be named {name}, which is a column of rates.csv")
    return declared


def _checked(given: Mapping[str, Any], declared: dict[str, inspect.Parameter]) -> dict[str, Any]:
    """The values, converted to their parameters' annotated types."""
    checked = {}
    for name, value in given.items():
        if name in _SETTINGS:
            checked[name] = _setting(name.removeprefix(SAMPLER), value)
            continue
        if name not in declared:
            is_setting = name.startswith(SAMPLER) or SAMPLER + name in _SETTINGS
            raise InputError(unknown("parameter", name, _SETTINGS if is_setting else declared))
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


def _setting(name: str, value: Any) -> Any:
    try:
        return getattr(Sampler.model_validate({name: value}), name)
    except ValidationError as error:
        raise InputError(describe(error, "sampler")) from None
