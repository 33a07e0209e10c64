"""Stan's operators. They keep log densities apart, and track what stands for an observation."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from loopit.base.types import Array
from loopit.stan.reading.syntax import Unreadable
from loopit.stan.reading.terms import Log, Sum, computed
from loopit.stan.reading.values import ALONE, DRAWN, STRIDE, Value, boxed, constant, uses_of

_ARITHMETIC = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, ".*": np.multiply, "%": np.fmod},
    **{"/": np.true_divide, "./": np.true_divide, "^": np.float_power, ".^": np.float_power},
}
TESTS = {
    **{"==": np.equal, "!=": np.not_equal, "<": np.less, "<=": np.less_equal, ">": np.greater},
    **{">=": np.greater_equal, "&&": np.logical_and, "||": np.logical_or},
}
_PRODUCTS = {
    ("matrix", "vector"): "vector",
    ("matrix", "matrix"): "matrix",
    ("row_vector", "matrix"): "row_vector",
    ("row_vector", "vector"): "",
    ("vector", "row_vector"): "matrix",
}


def elementwise(function: Callable[..., Array], values: Sequence[Value]) -> Value:
    """A function of data alone still stands for the observation that comes first in it."""
    values = [computed(value) for value in values]
    shapes = {value.shape for value in values} - {()}
    if len(shapes) > 1:
        raise Unreadable(f"the shapes {' and '.join(map(str, sorted(shapes)))} do not match")
    kind = max(value.kind for value in values)
    result = Value(function(*(value.data for value in values)), kind, uses_of(values))
    if not result.uses & DRAWN and result.data.shape[-1] == 1:
        found = [v.ids for v in values if v.ids is not None and v.shape == result.shape]
        found.sort(key=lambda ids: not ids.shape and ids % STRIDE == ALONE)
        if found:
            result.ids, result.seen = found[0].copy(), result.data[..., 0]
    return result


def unary(symbol: str, value: Value) -> Value:
    if symbol == "!":
        return binary("==", value, constant(0))
    return binary("*", constant(-1), value) if symbol == "-" else value


def binary(symbol: str, left: Value, right: Value) -> Value:
    if symbol in TESTS:
        test = elementwise(TESTS[symbol], [left, right])
        return Value(test.data.astype(int), uses=test.uses)
    if symbol == "*" and (left.kind, right.kind) in _PRODUCTS:
        return product(left, right)
    if left.logs is not None or right.logs is not None:
        return _of_logs(symbol, left, right)
    if symbol == "%/%" or (symbol == "/" and left.whole and right.whole):
        return elementwise(lambda a, b: (a - np.fmod(a, b)) // b, [left, right])
    result = elementwise(_ARITHMETIC[symbol], [left, right])
    residual = symbol == "-" and right.uses & DRAWN and left.shape == result.shape
    if residual and left.ids is not None and left.seen is not None:
        result.ids, result.seen = left.ids.copy(), left.seen.copy()
    return result


def _of_logs(symbol: str, left: Value, right: Value) -> Value:
    if symbol in ("*", ".*") and left.logs is None:
        left, right = right, left
    scaled = symbol in ("*", ".*", "/", "./") and right.logs is None and not right.uses & DRAWN
    if not (scaled or symbol in "+-"):
        return binary(symbol, computed(left), computed(right))
    plain = [Value(value.data, value.kind, value.uses) for value in (left, right)]
    result = elementwise(_ARITHMETIC[symbol], plain)
    if scaled:
        weights = right.data[..., 0] ** (1.0 if "*" in symbol else -1.0)
        logs = _weighted(weights, left.logs, 0.0, None)
    else:
        logs = _weighted(1.0, left.logs, 1.0 if symbol == "+" else -1.0, right.logs)
    logs = logs if isinstance(logs, np.ndarray) else boxed(logs)
    return replace(result, logs=np.broadcast_to(logs, result.shape).copy())


def _pair(a: float, first: Log | None, b: float, second: Log | None) -> Log | None:
    parts = tuple((float(w), log) for w, log in ((a, first), (b, second)) if log is not None)
    return Sum(parts) if parts else None


_weighted: Callable[..., Any] = np.frompyfunc(_pair, 4, 1)


def total(value: Value) -> Value:
    """The sum of all elements."""
    result = Value(value.flat().sum(axis=0), uses=value.uses)
    if value.logs is not None:
        result.logs = boxed(Sum(tuple((1.0, log) for log in value.logs.flat if log is not None)))
    return result


def product(left: Value, right: Value) -> Value:
    if (kind := _PRODUCTS.get((left.kind, right.kind))) is None:
        raise Unreadable(f"a {left.kind} cannot be multiplied by a {right.kind}")
    if not kind:
        return total(binary(".*", left, right))
    left, right = computed(left), computed(right)
    a, b = _as_matrix(left), _as_matrix(right)
    if a.shape[1] != b.shape[0]:
        raise Unreadable(f"the shapes {left.shape} and {right.shape} cannot be multiplied")
    if a.shape[-1] == 1:
        data = np.tensordot(a[..., 0], b, 1)
    else:
        data = np.moveaxis(np.moveaxis(a, -1, 0) @ np.moveaxis(b, -1, 0), 0, -1)
    data = {"vector": data[:, :1].squeeze(1), "row_vector": data[:1].squeeze(0)}.get(kind, data)
    return Value(data, kind, left.uses | right.uses)


def _as_matrix(value: Value) -> Array:
    axis = {"vector": 1, "row_vector": 0}.get(value.kind, ())
    return np.expand_dims(value.data, axis)
