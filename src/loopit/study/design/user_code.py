"""The digest of a user's DGP, adapter or test: its code, and all that the code can reach.

The walk follows live objects, so a constant counts by its exact value however it was made, and a
function by its defaults, closure and globals. It stops at installed libraries, which count by
name. Nothing in it depends on the process, on line numbers or on where the project lies.
"""

import ast
import contextlib
import dis
import functools
import hashlib
import importlib
import importlib.util
import inspect
import itertools
import linecache
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

from loopit.base.resources import PACKAGE, ROOT
from loopit.study.design.fingerprint import bare, built_in_digest, digest, file_digest, is_built_in
from loopit.study.design.registry import USER_MODULE

_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}
_REFLECTION = {"globals", "eval", "exec"}
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, type(...))
_digests: dict[int, tuple[Any, str]] = {}


def code_digest(target: Any) -> str:
    """Taken once per process: a call may then fill a cache that the code refers to."""
    if id(target) not in _digests:
        found = _Walk().describe(target)  # for built-in code, a digest already
        _digests[id(target)] = target, found if isinstance(found, str) else digest(found)
    return _digests[id(target)][1]


def is_own_file(file: str | Path) -> bool:
    """Whether a file is the user's: not Python's, an installed library's or loopit's."""
    path = Path(file).resolve()
    libraries = (Path(sysconfig.get_path("stdlib")), PACKAGE)
    return not (_LIBRARY_FOLDERS & set(path.parts) or any(map(path.is_relative_to, libraries)))


def _is_own(name: Any) -> bool:
    """Whether the module of this name is the user's."""
    module = sys.modules.get(name)
    files = [getattr(module, "__file__", None), *getattr(module, "__path__", ())]
    return str(name).startswith(USER_MODULE) or any(is_own_file(f) for f in files if f)


class _Walk:
    def __init__(self) -> None:
        self._seen: dict[int, tuple[int, Any]] = {}  # holds each object, lest its id be reused

    def describe(self, value: Any) -> Any:
        if type(value) in _PLAIN:
            return repr(value)
        if isinstance(value, Path):
            return _path(value)
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            content = hashlib.sha256(np.asarray(value).tobytes()).hexdigest()
            return [str(value.dtype), value.shape, content, _mask(value)]
        if type(value) is tuple:
            return [self.describe(item) for item in value]
        if isinstance(value, set | frozenset):  # whose order differs between processes
            return ["set", sorted(digest(self._fork().describe(item)) for item in value)]
        if isinstance(value, CodeType):
            return [value.co_code.hex(), self.describe((value.co_names, value.co_consts))]
        if id(value) in self._seen:
            return ["seen", self._seen[id(value)][0]]
        self._seen[id(value)] = len(self._seen), value
        return self._code(value) or [type(value).__name__, self.describe(_parts(value))]

    def _fork(self) -> "_Walk":
        fork = _Walk()
        fork._seen = dict(self._seen)
        return fork

    def _code(self, value: Any) -> Any:
        """Of a module, class or function; None for anything else."""
        if isinstance(value, ModuleType):
            if not (_is_own(value.__name__) or value.__name__.startswith("loopit.dgps.")):
                return value.__name__
            return ["module", self.describe(_members(vars(value)))]
        if isinstance(value, FunctionType) and _is_own(value.__globals__.get("__name__")):
            return self._function(value)
        if not isinstance(value, type | FunctionType):
            return None
        if is_built_in(value):
            return built_in_digest(value)
        if isinstance(value, type) and _is_own(value.__module__):
            # A Stan program counts by its tokens, and not by its name.
            members = tuple(item for item in _members(vars(value)) if item[0] != "stan_file")
            return ["class", self.describe((value.__bases__, members))]
        # A library's decorator or factory holds the user's function in its closure.
        made = isinstance(value, FunctionType) and "<locals>" in value.__code__.co_qualname
        held = _closure(value) if made and _is_own(value.__module__) else ()
        return [_library_name(value), self.describe(held)]

    def _function(self, function: FunctionType) -> Any:
        code = function.__code__
        source = _definitions(code.co_filename).get((code.co_name, code.co_firstlineno))
        reached = (
            function.__defaults__,
            tuple(sorted((function.__kwdefaults__ or {}).items())),
            _closure(function),
            tuple(vars(function).items()),
            tuple(_references(code, function.__globals__)),
        )
        return [source or self.describe(code), self.describe(reached)]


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
    if inspect.ismethod(value):
        return value.__func__, value.__self__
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
    if not _is_own(kind.__module__) and inspect.getattr_static(value, "__wrapped__", None):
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
    package = "own" if _is_own(value.__module__) else str(value.__module__).partition(".")[0]
    return f"{package}:{value.__name__}"


def _members(namespace: Any) -> tuple[tuple[str, Any], ...]:
    """Less what Python itself puts in a module or class."""
    kept = (
        (name, member)
        for name, member in namespace.items()
        if isinstance(member, FunctionType) or not name.startswith(("__", "_abc_"))
    )
    return tuple(sorted(kept, key=lambda item: item[0]))


def _closure(function: Any) -> tuple[Any, ...]:
    contents = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # a variable that was never set
            contents.append(cell.cell_contents)
    return tuple(contents)


@functools.cache
def _definitions(file: str) -> dict[tuple[str, int], str]:
    """Each function's bare source, by its name and first line. Lambdas count by bytecode."""
    found = {}
    for node in ast.walk(bare(ast.parse("".join(linecache.getlines(file))))):
        if isinstance(node, ast.FunctionDef):
            line = node.decorator_list[0].lineno if node.decorator_list else node.lineno
            found[node.name, line] = ast.unparse(node)
    return found


def _references(code: CodeType, scope: dict[str, Any]) -> Iterator[Any]:
    """The globals that a function reads, and the user's modules that it imports."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for position, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            level, names = (earlier.argval for earlier in steps[position - 2 : position])
            yield from _imported("." * level + step.argval, names or (), scope)
        elif step.opname not in ("LOAD_GLOBAL", "LOAD_NAME"):
            continue
        elif step.argval in scope and step.argval[:2] != "__":
            value = scope[step.argval]
            for later in itertools.islice(steps, position + 1, None):  # helpers.f is f alone
                if later.opname not in ("LOAD_ATTR", "LOAD_METHOD") or not _holds(value, later):
                    break
                value = getattr(value, later.argval)
            yield value
        elif step.argval in _REFLECTION:
            yield _members(scope)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _references(constant, scope)


def _holds(module: Any, step: dis.Instruction) -> bool:
    if not isinstance(module, ModuleType):
        return False
    followed = _is_own(module.__name__) or module.__name__.partition(".")[0] == "loopit"
    return followed and hasattr(module, step.argval)


def _imported(name: str, names: tuple[str, ...], scope: dict[str, Any]) -> Iterator[Any]:
    try:
        name = importlib.util.resolve_name(name, scope.get("__package__"))
        spec = importlib.util.find_spec(name.partition(".")[0])
        places = (spec.submodule_search_locations or [spec.origin or ""]) if spec else []
        own = any(place and Path(place).exists() and is_own_file(place) for place in places)
        if own or name.startswith("loopit."):
            module = __import__(name, fromlist=names or ["__name__"])
            yield from [getattr(module, member, None) for member in names] or [module]
            if not names and own:
                yield importlib.import_module(name.partition(".")[0])
    except ImportError:  # the function will say so if it needs the module
        return
