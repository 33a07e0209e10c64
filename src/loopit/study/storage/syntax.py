"""A function's source as a tree that no comment, layout, file or version of Python changes."""

import ast
import functools
import linecache
from collections.abc import Iterator
from types import CodeType
from typing import Any

Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
_IGNORED = ("annotation", "returns", "type_comment", "type_params", "kind", "ctx")


def definition(code: CodeType) -> Definition | None:
    """The source of some code, if it has any. Of lambdas on a line, the first that spans it."""
    places = [(p[0], p[2]) for p in code.co_positions() if p[0] is not None and p[3]]
    for node in _definitions(code.co_filename).get((code.co_name, code.co_firstlineno), ()):
        if not isinstance(node, ast.Lambda):
            return node
        body = node.body
        start, end = (body.lineno, body.col_offset), (body.end_lineno, body.end_col_offset)
        if places and start <= max(places) <= end:
            return node
    return None


def outline(node: Any) -> Any:
    """Less docstrings, annotations, imports, and the empty parts that only some versions have."""
    if isinstance(node, list):
        return [outline(item) for item in node if not _is_inert(item)]
    if isinstance(node, ast.JoinedStr):
        return ["f-string", [outline(p) for p in node.values if getattr(p, "value", None) != ""]]
    if not isinstance(node, ast.AST):
        return repr(node)
    fields = ((k, v) for k, v in ast.iter_fields(node) if k not in _IGNORED and v not in (None, []))
    return [type(node).__name__, {name: outline(value) for name, value in fields}]


def paths(node: ast.AST) -> Iterator[tuple[Any, ...]]:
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
                yield from paths(child)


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
