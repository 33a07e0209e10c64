"""The digest of some code and all that it can reach, a user's or loopit's own.

The walk follows live objects, so a constant counts by its value however it was made, and a
function by its source, defaults, closure and globals. It stops at installed libraries, which count
by name. Nothing in it depends on the process, the version of Python, or which file holds what.
"""

import ast
import contextlib
import dataclasses
import enum
import functools
import hashlib
import importlib.util
import inspect
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from loopit.base.digest import digest
from loopit.base.resources import PACKAGE, ROOT
from loopit.study.design.registry import USER_MODULE
from loopit.study.storage import syntax
from loopit.study.storage.file_digest import file_digest

#: The parts of loopit that compute a study's numbers. The rest counts as a library.
_NUMERICAL = (
    *("uniformity", "families", "loo", "stan", "dgps", "models"),
    *("study.design.cell", "study.running"),
)
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_REFLECTION = {"globals", "eval", "exec"}
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, type(...))
_digests: dict[tuple[int, ...], tuple[Any, str]] = {}


def code_digest(*targets: Any, opaque: tuple[Any, ...] = ()) -> str:
    """Taken once per process: a call may then fill a cache that the code refers to.

    The walk does not enter the objects in ``opaque``.
    """
    key = tuple(map(id, targets))
    if key not in _digests:
        walk = _Walk({id(value): (-1, value) for value in opaque})
        _digests[key] = targets, digest(walk.describe(targets))[:12]
    return _digests[key][1]


def is_own_file(file: str | Path) -> bool:
    """Whether a file is the user's: not Python's, an installed library's or loopit's."""
    path = Path(file).resolve()
    libraries = (Path(sysconfig.get_path("stdlib")), PACKAGE)
    return not (_LIBRARY_FOLDERS & set(path.parts) or any(map(path.is_relative_to, libraries)))


@functools.cache
def _is_own_place(file: str) -> bool:
    return is_own_file(file)


def _is_followed(name: Any) -> bool:
    """Whether the module of this name is the user's, or a numerical one of loopit's."""
    if f"{name}.".startswith("loopit."):
        return f"{name}.".startswith(tuple(f"loopit.{part}." for part in _NUMERICAL))
    module = sys.modules.get(name)
    files = [getattr(module, "__file__", None), *getattr(module, "__path__", ())]
    return str(name).startswith(USER_MODULE) or any(_is_own_place(f) for f in files if f)


@dataclasses.dataclass
class _Walk:
    """``seen`` holds each object, lest its id be reused.

    Within loopit, arrays are ``rounded``: their last bits differ between a cluster's processors.
    """

    seen: dict[int, tuple[int, Any]]
    rounded: bool = False

    def describe(self, value: Any) -> Any:
        if type(value) in _PLAIN:
            return repr(value)
        if isinstance(value, Path):
            return _path(value)
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            array = np.asarray(value, "f4" if self.rounded and value.dtype.kind == "f" else None)
            content = hashlib.sha256(array.tobytes()).hexdigest()
            return [str(value.dtype), value.shape, content, _mask(value)]
        if type(value) is tuple:
            return [self.describe(item) for item in value]
        if isinstance(value, set | frozenset):  # whose order differs between processes
            forks = (dataclasses.replace(self, seen=dict(self.seen)).describe(v) for v in value)
            return ["set", sorted(map(digest, forks))]
        if isinstance(value, CodeType):
            return [value.co_code.hex(), self.describe((value.co_names, value.co_consts))]
        if id(value) in self.seen:
            return ["seen", self.seen[id(value)][0]]
        self.seen[id(value)] = len(self.seen), value
        return self._code(value) or [type(value).__name__, self.describe(_parts(value))]

    def _code(self, value: Any) -> Any:
        """Of a module, class or function; None for anything else."""
        if isinstance(value, ModuleType):
            if not _is_followed(value.__name__):
                return value.__name__
            return ["module", self.describe(_members(vars(value)))]
        if isinstance(value, FunctionType) and _is_followed(value.__globals__.get("__name__")):
            return self._function(value)
        if not isinstance(value, type | FunctionType):
            return None
        if isinstance(value, type) and _is_followed(value.__module__):
            return ["class", self.describe((value.__bases__, _class_members(value)))]
        # A library's decorator or factory holds the user's function in its closure.
        made = isinstance(value, FunctionType) and "<locals>" in value.__code__.co_qualname
        held = _closure(value) if made and _is_followed(value.__module__) else ()
        return [_library_name(value), self.describe(held)]

    def _function(self, function: FunctionType) -> Any:
        """One without source, as from ``exec``, counts by its bytecode."""
        code, scope = function.__code__, function.__globals__
        source = syntax.source_of(code)
        reached = (
            function.__defaults__,
            tuple(sorted((function.__kwdefaults__ or {}).items())),
            _closure(function),
            _members(vars(function)),
            vars(function).get("__wrapped__"),
            tuple(_references(code, source, scope)),
        )
        walk = dataclasses.replace(self, rounded=scope["__name__"].startswith("loopit."))
        return [source.digest if source else walk.describe(code), walk.describe(reached)]


def _parts(value: Any) -> Any:
    """What decides the behaviour of an object that is not code."""
    kind, stats = type(value), sys.modules.get("scipy.stats")
    if kind is list:
        return tuple(value)
    if kind in (dict, MappingProxyType):
        return tuple(value.items())
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if isinstance(value, functools.cached_property):
        return value.func
    if isinstance(value, np.vectorize):
        return value.pyfunc, value.otypes, value.excluded, value.signature
    if isinstance(value, enum.Enum):
        return kind, value.name, value.value
    if isinstance(value, staticmethod | classmethod) or inspect.ismethod(value):
        return value.__func__, getattr(value, "__self__", None)
    if dataclasses.is_dataclass(value) and kind.__module__.startswith("loopit."):
        fields = dataclasses.fields(value)  # and so nothing that it has cached
        return kind, *(getattr(value, field.name) for field in fields)
    if value is np.random.mtrand._rand:  # the global state, which SciPy's distributions hold
        return None
    if stats and isinstance(value, stats.rv_continuous | stats.rv_discrete):
        if type(getattr(stats, value.name, None)) is kind:
            return value.name
        attributes = tuple(item for item in vars(value).items() if item[0][0] != "_")
        made_from = tuple(value._updated_ctor_param().items())
        return kind, made_from, tuple(item for item in attributes if not callable(item[1]))
    if stats and isinstance(value, stats.distributions.rv_frozen):
        return value.dist, value.args, value.kwds
    if not _is_followed(kind.__module__) and inspect.getattr_static(value, "__wrapped__", None):
        return value.__wrapped__
    try:
        reduced = value.__reduce_ex__(4)  # as pickle would take it apart
    except Exception:
        return kind, getattr(value, "__name__", None), getattr(value, "__dict__", None)
    if isinstance(reduced, str):
        return reduced
    if isinstance(reduced[2:3] and reduced[2], dict):
        state = tuple(item for item in reduced[2].items() if item[0] != "__doc__")
        reduced = (*reduced[:2], state, *reduced[3:])
    return (*reduced[:3], *(tuple(items or ()) for items in reduced[3:5]))


def _mask(array: Any) -> list[Any] | None:
    return np.asarray(array.mask).tolist() if hasattr(array, "mask") else None


def _path(path: Path) -> str:
    if path.is_file():
        return file_digest(path)
    here = next((root for root in (Path.cwd(), ROOT) if path.is_relative_to(root)), None)
    return str(path.relative_to(here) if here else path)


def _library_name(value: Any) -> str:
    package = "own" if _is_followed(value.__module__) else str(value.__module__).partition(".")[0]
    return f"{package.lstrip('_')}:{value.__name__}"  # Python moves things in and out of C


def _is_written(member: Any) -> bool:
    """Whether it is a function, or a method of any kind, with source that the walk follows."""
    function = (
        getattr(member, "__func__", None)
        if isinstance(member, staticmethod | classmethod)
        else member
    )
    function = function.fget if isinstance(function, property) else function
    code = isinstance(function, FunctionType) and getattr(
        inspect.unwrap(function), "__code__", None
    )
    return bool(code and _is_followed(function.__module__) and syntax.source_of(code))


def _members(namespace: Any) -> tuple[tuple[str, Any], ...]:
    """Less what Python itself, or ``dataclass``, puts in a module or class."""
    kept = (
        m for m in namespace.items() if not m[0].startswith(("__", "_abc_")) or _is_written(m[1])
    )
    return tuple(sorted(kept, key=lambda item: item[0]))


def _class_members(kind: Any) -> tuple[Any, ...]:
    """A Stan program counts by its tokens, and not here."""
    members = [item for item in _members(vars(kind)) if item[0] != "stan_file"]
    if issubclass(kind, enum.Enum) or hasattr(kind, "_field_defaults"):  # full of Python's own
        fields = [*kind.__members__.items()] if issubclass(kind, enum.Enum) else kind._fields
        written = (item for item in members if _is_written(item[1]))
        return *written, *fields, getattr(kind, "_field_defaults", None)
    for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
        defaults = (field.default, field.default_factory)
        members.append((field.name, tuple(v for v in defaults if v is not dataclasses.MISSING)))
    return tuple(members)


def _closure(function: Any) -> tuple[Any, ...]:
    contents = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # a variable that was never set
            contents.append(cell.cell_contents)
    return tuple(contents)


def _references(
    code: CodeType, source: syntax.Outline | None, scope: dict[str, Any]
) -> Iterator[Any]:
    """The globals that a function reads, and what it imports. ``helpers.f`` is f alone."""
    read = syntax.global_names(code)
    known = {name: scope[name] for name in read & scope.keys() if name[:2] != "__"}
    for node in source.imports if source else ():
        known |= (bound := _imported(node, scope))
        yield from (value for value in bound.values() if not isinstance(value, ModuleType))
    for name, *steps in source.paths if source else ([name] for name in sorted(read)):
        if name in known:
            value = known[name]
            for step in steps:
                if isinstance(step, list) and type(value) is dict and step[0] in value:
                    value = value[step[0]]
                elif isinstance(step, str) and _holds(value, step):
                    value = getattr(value, step)
                else:
                    break
            yield value
        elif name in _REFLECTION & read:
            yield _members(scope)


def _holds(module: Any, name: str) -> bool:
    if not isinstance(module, ModuleType):
        return False
    followed = _is_followed(module.__name__) or module.__name__.partition(".")[0] == "loopit"
    return followed and hasattr(module, name)


def _imported(node: ast.Import | ast.ImportFrom, scope: dict[str, Any]) -> dict[str, Any]:
    """What an import statement binds. A library is not loaded for this, and stands as its name."""
    bound: dict[str, Any] = {}
    origin = "." * node.level + (node.module or "") if isinstance(node, ast.ImportFrom) else ""
    for alias in node.names:
        local = alias.asname or alias.name.partition(".")[0]
        bound[local] = origin, alias.name
        with contextlib.suppress(ImportError):  # the function will say so if it needs the module
            name = importlib.util.resolve_name(origin or alias.name, scope.get("__package__"))
            spec = importlib.util.find_spec(name.partition(".")[0])
            places = (spec.submodule_search_locations or [spec.origin or ""]) if spec else []
            own = any(place and Path(place).exists() and is_own_file(place) for place in places)
            if own or f"{name}.".startswith("loopit."):
                module = __import__(name, fromlist=[alias.name] if origin or alias.asname else [])
                bound[local] = getattr(module, alias.name, None) if origin else module
    return bound
