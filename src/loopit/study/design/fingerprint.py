"""Digests of files and of built-in code, so that a result is reused exactly while they stand.

A built-in DGP's or model's digest covers its source, less comments, docstrings, annotations and
layout, and all that it refers to in loopit's DGPs and models. Libraries, and loopit's other
modules, count by name only. `loopit.study.design.user_code` does the same for users' code.
"""

import ast
import hashlib
import inspect
import json
import re
import sys
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from loopit.base.errors import InputError

_FOLLOWED = ("loopit.dgps.", "loopit.models.")
_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?\*/', re.DOTALL)
_INCLUDE = re.compile(r'#include\s*(?:"([^"\n]+)"|<([^>\n]+)>|(\S+))')

#: Every file whose content has gone into a digest.
DIGESTED: set[Path] = set()


def digest(value: Any) -> str:
    """Of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def file_digest(path: Path) -> str:
    DIGESTED.add(path.resolve())
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def stan_digest(path: Path, *including: Path) -> str:
    """Of a program's tokens and those of the files that it includes."""
    if path in including:
        raise InputError(f"{path} includes itself")
    try:
        code = _COMMENT.sub(lambda match: match[1] or " ", path.read_text(encoding="utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text") from None
    root = (*including, path)[0].parent  # where stanc looks, also for nested includes
    included = [(root / "".join(name)).resolve() for name in _INCLUDE.findall(code)]
    parts = [stan_digest(file, *including, path) for file in included if file.is_file()]
    return digest([re.findall(r"\w+|\S", code), parts])


def is_built_in(value: Any) -> bool:
    """Whether this function or class belongs to loopit's DGPs and models."""
    return str(getattr(value, "__module__", "")).startswith(_FOLLOWED)


def built_in_digest(target: Any) -> str:
    return digest(_describe(target, set()))


def bare(tree: ast.AST) -> ast.AST:
    """The code without its docstrings and annotations."""
    return _Bare().visit(tree)


def _describe(value: Any, seen: set[int]) -> Any:
    if value is None or isinstance(value, int | float | str):
        return repr(value)
    if isinstance(value, Path):
        return file_digest(value) if value.is_file() and value.suffix != ".stan" else "path"
    if isinstance(value, np.ndarray):
        # Rounded, since a computed constant's last bits differ between a cluster's processors.
        return [value.shape, hashlib.sha256(value.astype(np.float32).tobytes()).hexdigest()]
    if isinstance(value, Mapping):
        return [[_describe(k, seen), _describe(v, seen)] for k, v in value.items()]
    if isinstance(value, list | tuple):
        return [_describe(item, seen) for item in value]
    if inspect.ismodule(value) and not value.__name__.startswith(_FOLLOWED):
        return "module"
    inner = inspect.unwrap(value)
    if not (inspect.isclass(inner) or inspect.isroutine(inner)):
        raise TypeError(f"a built-in DGP or model refers to {value!r}, which has no fingerprint")
    if not is_built_in(inner) or id(inner) in seen:
        return inner.__name__
    seen.add(id(inner))
    tree = bare(ast.parse(textwrap.dedent(inspect.getsource(inner))))
    scope = vars(sys.modules[inner.__module__])
    names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    used = {name: scope[name] for name in sorted(names) if name in scope and name[:2] != "__"}
    return [ast.unparse(tree), _describe(used, seen), []]  # stored chunks' names rest on this form


class _Bare(ast.NodeTransformer):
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
