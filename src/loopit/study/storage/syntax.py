"""What a function's source says, in a form that no layout, file or version of Python changes."""

import ast
import dis
import functools
import linecache
from collections.abc import Iterator
from dataclasses import dataclass
from types import CodeType
from typing import Any

from loopit.base.digest import digest

Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
_IGNORED = ("annotation", "returns", "type_comment", "type_params", "kind", "ctx")


@dataclass(frozen=True)
class Outline:
    """A function's digest, its imports, and the names that it reads, each with what follows it."""

    digest: str
    imports: list[ast.Import | ast.ImportFrom]
    paths: list[tuple[Any, ...]]


def source_of(code: CodeType) -> Outline | None:
    node = _definition(code)
    return None if node is None else _source(node)


@functools.cache
def _source(node: Definition) -> Outline:
    imports = [n for n in ast.walk(node) if isinstance(n, ast.Import | ast.ImportFrom)]
    return Outline(digest(_outline(node)), imports, list(_paths(node)))


@functools.cache
def global_names(code: CodeType) -> frozenset[str]:
    steps = (step for inner in _codes(code) for step in dis.get_instructions(inner))
    return frozenset(s.argval for s in steps if s.opname in ("LOAD_GLOBAL", "LOAD_NAME"))


def _definition(code: CodeType) -> Definition | None:
    """Lambdas on one line are told apart by their columns, and by how deeply they are nested."""
    found = _definitions(code.co_filename).get((code.co_name, code.co_firstlineno), [])
    if len(found) < 2:
        return next(iter(found), None)
    places = [(p[0], p[2]) for p in code.co_positions() if p[3]]
    for node in found:
        if not places:  # from Python 3.12, a lambda that returns a constant
            matches = isinstance(node, ast.Lambda) and _is_compiled_from(code, node)
        else:
            lambdas = sum(isinstance(inner, ast.Lambda) for inner in ast.walk(node))
            start, end = (node.lineno, node.col_offset), (node.end_lineno, node.end_col_offset)
            matches = start <= max(places) < end
            matches &= lambdas == sum(inner.co_name == "<lambda>" for inner in _codes(code))
        if matches:
            return node
    return None


def _is_compiled_from(code: CodeType, node: ast.Lambda) -> bool:
    def content(code: CodeType) -> str:
        return repr((code.co_code, code.co_consts, code.co_varnames))

    return content(code) in map(content, _codes(compile(ast.Expression(node), "", "eval")))


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _codes(inner)


def _outline(node: Any) -> Any:
    """Less docstrings, annotations, imports, and the empty parts that only some versions have."""
    if isinstance(node, list):
        return [_outline(item) for item in node if not _is_inert(item)]
    if isinstance(node, ast.JoinedStr):
        return ["f-string", [_outline(p) for p in node.values if getattr(p, "value", None) != ""]]
    if not isinstance(node, ast.AST):
        return repr(node)
    fields = ((k, v) for k, v in ast.iter_fields(node) if k not in _IGNORED and v not in (None, []))
    return [type(node).__name__, {name: _outline(value) for name, value in fields}]


def _paths(node: ast.AST) -> Iterator[tuple[Any, ...]]:
    """Each name that is read, with the attributes and the constant [keys] that follow it."""
    steps: list[Any] = []
    while isinstance(node, ast.Attribute) or (
        isinstance(node, ast.Subscript) and isinstance(node.slice, ast.Constant)
    ):
        steps.insert(0, node.attr if isinstance(node, ast.Attribute) else [node.slice.value])  # type: ignore[attr-defined]
        node = node.value
    if isinstance(node, ast.Name):
        yield (node.id, *steps)
    for name, value in ast.iter_fields(node):
        for child in value if isinstance(value, list) else [value]:
            if isinstance(child, ast.AST) and name not in _IGNORED:
                yield from _paths(child)


def _is_inert(node: Any) -> bool:
    docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return docstring or isinstance(node, ast.Import | ast.ImportFrom)


@functools.cache
def _definitions(file: str) -> dict[tuple[str, int], list[Definition]]:
    found: dict[tuple[str, int], list[Definition]] = {}
    source = "" if file.startswith("<") else "".join(linecache.getlines(file))
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, Definition):
            first = (*getattr(node, "decorator_list", ()), node)[0]
            found.setdefault((getattr(node, "name", "<lambda>"), first.lineno), []).append(node)
    return found
