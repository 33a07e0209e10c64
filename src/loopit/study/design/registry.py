"""Finds DGPs, models and tests by name: built in, ``file.py:name``, or ``file.stan``."""

import hashlib
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable, Mapping
from functools import cache
from importlib.machinery import (
    EXTENSION_SUFFIXES,
    ExtensionFileLoader,
    FileFinder,
    SourceFileLoader,
)
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from loopit.base.errors import InputError
from loopit.models import Model
from loopit.uniformity.scores import SCORES

INDEPENDENT = "independent"
NO_MODEL = "none"
#: How the module names of users' files begin.
USER_MODULE = "_loopit_user_"
_folders: list[Path] = []

_HIERARCHICAL = ("gamm", "student_t", "lognormal", "skewed", "gennorm", "betabinomial", "negbin")
DGPS = {name: f"loopit.dgps.hierarchical:{name}" for name in _HIERARCHICAL} | {
    "nabiximols_betabinomial": "loopit.dgps.nabiximols:nabiximols_betabinomial",
    "nabiximols_negbin": "loopit.dgps.nabiximols:nabiximols_negbin",
    INDEPENDENT: "loopit.dgps.independent:independent",
}
MODELS = {
    "gamm": "loopit.models.gaussian:Gamm",
    "normal": "loopit.models.gaussian:NormalModel",
    "binomial": "loopit.models.counts:BinomialModel",
    "poisson": "loopit.models.counts:PoissonModel",
    "binomial_regression": "loopit.models.counts:BinomialRegression",
    "poisson_regression": "loopit.models.counts:PoissonRegression",
}


def short_name(reference: str) -> str:
    """The name that results carry."""
    return Path(reference).stem if reference.endswith(".stan") else reference.rpartition(":")[2]


def find_dgp(reference: str) -> Callable[..., Any]:
    return find("DGP", reference, DGPS)


def find_model(reference: str) -> type[Model]:
    if reference.endswith(".stan"):
        from loopit.models.program import model_of  # loads Stan

        if short_name(reference) in (*MODELS, NO_MODEL):
            raise InputError(f"{reference} has the name of a built-in model; give it another")
        return model_of(Path(reference).expanduser().absolute())
    model = find("model", reference, MODELS)
    if not (inspect.isclass(model) and issubclass(model, Model)):
        raise InputError(f"model {reference} must be a subclass of loopit.models.Model")
    if inspect.isabstract(model):
        missing = " and ".join(sorted(model.__abstractmethods__))
        raise InputError(f"model {reference} must define {missing}")
    return model


def find_test(reference: str) -> Callable[..., object]:
    if reference in SCORES:
        return SCORES[reference]
    return find("test", reference, dict.fromkeys(SCORES, ""))


def find(kind: str, reference: str, built_in: Mapping[str, str]) -> Any:
    if reference in built_in:
        module, _, name = built_in[reference].partition(":")
        return getattr(importlib.import_module(module), name)
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(
            f"unknown {kind} {reference!r}; use one of {', '.join(built_in)}, "
            f"or name your own as file.py:name{' or file.stan' * (kind == 'model')}"
        )
    if name in built_in:
        raise InputError(f"{reference} has the name of a built-in {kind}; give it another")
    found = getattr(_load(Path(file).expanduser().resolve()), name, None)
    if not callable(found):
        raise InputError(f"{file} defines no {kind} named {name!r}")
    return found


class _FromSource(SourceFileLoader):
    """Ignores cached bytecode, which misses an edit made within the same second."""

    def get_code(self, fullname: str | None) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


@cache
def _load(path: Path) -> ModuleType:
    from threadpoolctl import threadpool_limits

    if not path.is_file():
        raise InputError(f"{path} does not exist; paths are relative to the working folder")
    name = USER_MODULE + hashlib.sha256(bytes(path)).hexdigest()[:12]
    loader = _FromSource(name, str(path))
    spec = importlib.util.spec_from_loader(name, loader)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    _allow_imports_from(path.parent)
    try:
        with threadpool_limits(1):  # as in a job, so that computed constants have the same bits
            loader.exec_module(module)
    except (Exception, SystemExit) as error:
        raise InputError(f"{path} cannot be loaded: {type(error).__name__}: {error}") from error
    return module


def _allow_imports_from(folder: Path) -> None:
    """Python holds one module of a name, so two folders' helpers would pass for each other."""
    if folder in _folders:
        return
    _folders.append(folder)
    for file in folder.glob("*.py"):
        loaded = Path(getattr(sys.modules.get(file.stem), "__file__", None) or file)
        if loaded != file and loaded.parent in _folders:
            raise InputError(f"{loaded} and {file} would be imported by one name; rename one")
    sys.path.append(str(folder))
    sys.path_importer_cache[str(folder)] = FileFinder(
        str(folder), (ExtensionFileLoader, EXTENSION_SUFFIXES), (_FromSource, [".py"])
    )
