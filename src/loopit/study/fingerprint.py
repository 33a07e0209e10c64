"""Digests of code, so that a stored result is reused exactly while what made it is unchanged.

A function's digest covers its source, less comments, docstrings, annotations and layout, and
everything that it refers to in the user's own files and in loopit's DGPs and models. Installed
libraries, and loopit's other modules, count by name only.
"""

import ast
import functools
import hashlib
import importlib.util
import inspect
import json
import pickle
import re
import sys
import sysconfig
import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from loopit.errors import InputError

_FOLLOWED = ("loopit.dgps.", "loopit.models.", "loopit.spline")
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


def digest(value: Any) -> str:
    """Of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def file_digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def stan_digest(path: Path, root: Path | None = None) -> str:
    """Of a program's tokens and those of the files that it includes."""
    code = path.read_text(encoding="utf-8-sig")
    code = re.sub(r'("[^"\n]*")|//[^\n]*|/\*.*?\*/', lambda m: m[1] or " ", code, flags=re.DOTALL)
    root = root or path.parent
    included = [root / name for name in re.findall(r'#include\s*["<]?([^\s">]+)', code)]
    parts = [stan_digest(file, root) for file in included if file.is_file() and file != path]
    return digest([re.findall(r"\w+|\S", code), parts])


@functools.cache
def code_digest(target: Any) -> str:
    return digest(_describe(target, set()))


def _is_followed(module: ModuleType | None) -> bool:
    if module is None or module.__name__.partition(".")[0] == "loopit":
        return module is not None and module.__name__.startswith(_FOLLOWED)
    return _is_own_file(getattr(module, "__file__", None))


def _is_own_file(file: str | None) -> bool:
    if file is None or not file.endswith(".py") or _LIBRARY_FOLDERS & set(Path(file).parts):
        return False
    return not Path(file).is_relative_to(sysconfig.get_path("stdlib"))


def _describe(value: Any, seen: set[int]) -> Any:
    if value is None or isinstance(value, bool | int | float | complex | str | bytes):
        return repr(value)
    if isinstance(value, Path):
        return file_digest(value) if value.is_file() and value.suffix != ".stan" else "path"
    if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
        # Rounded, since a computed constant's last bits differ between a cluster's processors.
        rounded = value.astype(np.float32) if value.dtype == float else value
        return [value.shape, hashlib.sha256(rounded.tobytes()).hexdigest()]
    if isinstance(value, Mapping):
        return [[_describe(k, seen), _describe(v, seen)] for k, v in value.items()]
    if isinstance(value, set | frozenset):
        return [_describe(item, seen) for item in sorted(value, key=repr)]
    if isinstance(value, list | tuple):
        return [_describe(item, seen) for item in value]
    if isinstance(value, functools.partial):
        return _describe([value.func, value.args, value.keywords], seen)
    if inspect.ismethod(value):
        return _describe([value.__func__, value.__self__], seen)
    if inspect.ismodule(value) or inspect.isclass(value) or inspect.isroutine(value):
        return _describe_code(value, seen)
    return _describe_object(value, seen)


def _describe_object(value: Any, seen: set[int]) -> Any:
    if id(value) in seen:
        return "seen"
    seen.add(id(value))
    if _is_followed(sys.modules.get(type(value).__module__)):
        return _describe([type(value), getattr(value, "__dict__", None)], seen)
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen SciPy distribution
        return _describe([type(value.dist), value.args, value.kwds], seen)
    if wrapped := getattr(value, "__wrapped__", getattr(value, "pyfunc", None)):
        return _describe(wrapped, seen)
    if isinstance(value, np.random.Generator | np.random.RandomState):
        raise InputError("draw from the rng argument, not from a random generator of your own")
    if isinstance(value, np.ufunc):
        return value.__name__
    if hasattr(value, "rvs") or type(value).__module__ in ("typing", "types", "collections.abc"):
        return type(value).__name__  # SciPy's families hold the global random state
    try:
        return hashlib.sha256(pickle.dumps(value, protocol=4)).hexdigest()
    except Exception:
        return type(value).__name__


def _describe_code(value: Any, seen: set[int]) -> Any:
    if inspect.ismodule(value):
        if not _is_followed(value) or id(value) in seen:
            return "module"
        seen.add(id(value))
        members = {k: v for k, v in vars(value).items() if not k.startswith("__")}
        return _describe(members, seen)
    inner = inspect.unwrap(value)
    module = sys.modules.get(getattr(inner, "__module__", None) or "")
    if not _is_followed(module) or id(inner) in seen:
        return getattr(inner, "__name__", "")
    seen.add(id(inner))
    try:
        tree = _Bare().visit(ast.parse(textwrap.dedent(inspect.getsource(inner))))
        source = ast.unparse(tree)
    except (OSError, TypeError, SyntaxError):  # a lambda inside a longer statement
        file = Path(str(getattr(module, "__file__", "")))
        tree = _Bare().visit(ast.parse(file.read_bytes()))
        source = ast.unparse(tree)
    scope = dict(vars(module))
    if inspect.isfunction(inner):
        scope |= inspect.getclosurevars(inner).nonlocals
    names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    used = {name: scope[name] for name in sorted(names) if name in scope and name[:2] != "__"}
    return [source, _describe(used, seen), _describe(list(_local_imports(tree)), seen)]


def _local_imports(tree: ast.AST) -> Iterator[ModuleType]:
    """The user's modules that are imported inside a function."""
    for node in ast.walk(tree):
        names = [a.name for a in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names = [node.module]
        for name in names:
            top = name.partition(".")[0]
            spec = importlib.util.find_spec(top)
            if top != "loopit" and spec is not None and _is_own_file(spec.origin):
                yield importlib.import_module(name)


class _Bare(ast.NodeTransformer):
    """Drops docstrings and annotations."""

    def visit_Expr(self, node: ast.Expr) -> ast.AST | None:
        return None if isinstance(node.value, ast.Constant) else self.generic_visit(node)

    def visit_arg(self, node: ast.arg) -> ast.AST:
        return ast.arg(node.arg)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        return self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        if node.value is None:
            return ast.Expr(node.target)
        return ast.copy_location(ast.Assign([node.target], self.visit(node.value)), node)
