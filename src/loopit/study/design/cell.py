"""A cell: one DGP, its parameters and a model, with all else that decides its results."""

import inspect
import re
import typing
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from loopit.base.digest import digest
from loopit.base.errors import InputError
from loopit.models.base import program_path
from loopit.stan.fit import Settings
from loopit.study.design import registry

_PURPOSES = ("data", "sampler", "effects", "pit", "predictive", "entropy", "null")
#: How the name of a sampler setting begins, in a grid.
SAMPLER = "sampler."
#: Values that a built-in model had before they could be set. Naming one changes no dataset.
_IMPLIED = {"gamm": {"smooth": "penalised"}}


def keyword_parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """What a config can set: every named argument after the generator or the dataset."""
    try:
        parameters = list(inspect.signature(function, eval_str=True).parameters.values())[1:]
    except (NameError, ValueError) as error:
        raise InputError(f"its signature cannot be read: {error}") from error
    return {p.name: p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}


def is_file_parameter(parameter: inspect.Parameter) -> bool:
    annotation = parameter.annotation
    return isinstance(parameter.default, Path) or Path in (annotation, *typing.get_args(annotation))


def format_value(value: Any) -> str:
    """Exact, and the same for 5 as for 5.0."""
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


@dataclass(frozen=True, eq=False)
class Cell:
    """``dgp`` and ``model`` are as the config names them; ``given`` omits defaults.

    With ``same_data``, the random streams do not depend on the model or its parameters.
    """

    dgp: str
    model: str
    given: dict[str, Any]
    seed: int
    backend: str = "stanli"
    settings: Settings = Settings()  # noqa: RUF009 (frozen)
    upc_tests: tuple[str, ...] = ()
    same_data: bool = False

    @property
    def is_fitted(self) -> bool:
        return self.model != registry.NO_MODEL

    @property
    def has_own_model(self) -> bool:
        return self.is_fitted and self.model not in registry.MODELS

    @property
    def has_own_code(self) -> bool:
        """Whether the DGP or the model is a user's."""
        return self.has_own_model or self.dgp not in registry.DGPS

    @cached_property
    def _declared(self) -> dict[str, dict[str, inspect.Parameter]]:
        model = keyword_parameters(registry.find_model(self.model)) if self.is_fitted else {}
        dgp = keyword_parameters(registry.find_dgp(self.dgp))
        for name in (model.keys() & dgp.keys()) - self.given.keys():
            if not np.array_equal(model[name].default, dgp[name].default):
                raise InputError(
                    f"{self.dgp} and {self.model} share the parameter {name}, with different "
                    "defaults; set it in the grid, or rename one"
                )
        return {"model": model, "dgp": dgp}

    def arguments(self, of: str) -> dict[str, Any]:
        """The keyword arguments of the "dgp" or the "model", defaults included."""
        arguments = {}
        for name, declared in self._declared[of].items():
            value = self.given.get(name, declared.default)
            is_file = value is not None and is_file_parameter(declared)
            arguments[name] = Path(value) if is_file else value
        return arguments

    @cached_property
    def parameters(self) -> dict[str, Any]:
        """As results show them: every plain value, and the files that the config names."""
        values = self.arguments("model") | self.arguments("dgp")
        return {k: v for k, v in values.items() if isinstance(v, int | float | str)} | self.given

    @cached_property
    def label(self) -> str:
        """Unique among cells, readable, and safe in a path."""
        declared = self._declared["model"] | self._declared["dgp"]
        parts = [registry.short_name(self.dgp), registry.short_name(self.model)] + [
            f"{name}_{format_value(value)}"
            for name, value in sorted(self.given.items())
            if name not in declared or value != declared[name].default
        ]
        parts += ["same_data"] * self.same_data
        if all(re.fullmatch(r"[A-Za-z0-9_.]+", part) for part in parts) and len(str(parts)) < 120:
            return "-".join(parts)
        return re.sub(r"[^A-Za-z0-9_.-]+", "_", "-".join(parts))[:100] + "-" + digest(parts)[:6]

    @cached_property
    def files(self) -> dict[str, Path]:
        values = self.arguments("model") | self.arguments("dgp")
        return {name: value for name, value in values.items() if isinstance(value, Path)}

    @cached_property
    def identity(self) -> str:
        """What the random streams derive from. Cells in which it is equal have the same data."""
        implied = _IMPLIED.get(self.model, {}).items()
        values = {
            name: format_value(value)
            for name, value in self.parameters.items()
            if not (name in self.files or name.startswith(SAMPLER) or (name, value) in implied)
            and (name in self._declared["dgp"] or not self.same_data)
        }
        model = None if self.same_data else registry.short_name(self.model)
        return digest([registry.short_name(self.dgp), model, values])

    @property
    def stan_file(self) -> Path:
        return program_path(registry.find_model(self.model))

    def seed_sequence(self, *key: int) -> np.random.SeedSequence:
        return np.random.SeedSequence([int(self.identity[:32], 16), self.seed], spawn_key=key)

    def rng(self, replicate: int, purpose: str, bootstrap: int = 0) -> np.random.Generator:
        """A stream that depends on the seed, the cell, the replicate and the purpose alone.

        ``bootstrap`` numbers, from 1, the refits of datasets simulated from a replicate's fit.
        """
        key = (replicate, _PURPOSES.index(purpose), bootstrap)
        return np.random.Generator(np.random.SFC64(self.seed_sequence(*key)))
