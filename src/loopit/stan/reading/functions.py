"""Stan's functions, as far as programs use them between the parameters and the likelihood."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from loopit.base.types import Array
from loopit.stan.reading.operators import binary, elementwise, product, total
from loopit.stan.reading.terms import computed
from loopit.stan.reading.values import RANK, Value, constant, element, rearranged, uses_of

_NUMPY = "exp exp2 expm1 log log1p log2 log10 sqrt cbrt square floor ceil trunc abs fabs fmin fmax"
_NUMPY += " fmod hypot sin cos tan sinh cosh tanh asin acos atan atan2 asinh acosh atanh"
ELEMENTWISE: dict[str, Callable[..., Array]] = {
    **{name: getattr(np, name) for name in _NUMPY.split()},
    **{name: getattr(special, name) for name in ("logit", "erf", "erfc", "digamma", "beta")},
    "pow": np.float_power,
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),
    "to_int": lambda x: x.astype(int),
    "inv": lambda x: 1 / x,
    "inv_sqrt": lambda x: 1 / np.sqrt(x),
    "inv_square": lambda x: 1 / np.square(x),
    "inv_logit": special.expit,
    "inv_cloglog": lambda x: -np.expm1(-np.exp(x)),
    "log_inv_logit": special.log_expit,
    "log1m_inv_logit": lambda x: special.log_expit(-x),
    "log1m": lambda x: np.log1p(-x),
    "log1p_exp": lambda x: np.logaddexp(0, x),
    "log1m_exp": lambda x: np.log(-np.expm1(x)),
    "log_diff_exp": lambda a, b: a + np.log(-np.expm1(b - a)),
    "Phi": special.ndtr,
    "inv_Phi": special.ndtri,
    "std_normal_qf": special.ndtri,
    "Phi_approx": lambda x: special.expit(0.07056 * x**3 + 1.5976 * x),
    "tgamma": special.gamma,
    "lgamma": special.gammaln,
    "lbeta": special.betaln,
    "lchoose": lambda n, k: -np.log1p(n) - special.betaln(n - k + 1, k + 1),
    "gamma_p": special.gammainc,
    "gamma_q": special.gammaincc,
    "inc_beta": special.betainc,
    "lmultiply": special.xlogy,
    "fma": lambda a, b, c: a * b + c,
    "fdim": lambda a, b: np.maximum(a - b, 0.0),
    "step": lambda x: (x >= 0) * 1.0,
    "int_step": lambda x: (x > 0) * 1,
    "is_inf": lambda x: np.isinf(x) * 1,
    "is_nan": lambda x: np.isnan(x) * 1,
}
_CONSTANTS = {
    **{"pi": np.pi, "e": np.e, "sqrt2": np.sqrt(2), "not_a_number": np.nan},
    **{"positive_infinity": np.inf, "negative_infinity": -np.inf, "machine_precision": 2.0**-52},
}
_REDUCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("mean", "prod", "min", "max")},
    "norm2": np.linalg.norm,
    **{"sd": partial(np.std, ddof=1), "variance": partial(np.var, ddof=1)},
    "dot_self": lambda x, axis: np.square(x).sum(axis),
}
_ALONG: dict[str, Callable[..., Array]] = {
    **{"cumulative_sum": np.cumsum, "softmax": special.softmax, "sort_asc": np.sort},
    "log_softmax": special.log_softmax,
    "sort_desc": lambda x, axis: -np.sort(-x, axis),
    "sort_indices_asc": lambda x, axis: np.argsort(x, axis, kind="stable") + 1,
}


def _numeric(function: Callable[..., Array], kind: str | None, *values: Value) -> Value:
    values = tuple(map(computed, values))
    data = function(*(value.data for value in values))
    return Value(data, values[0].kind if kind is None else kind, uses_of(values))


def _reduce(function: Callable[..., Array], *values: Value) -> Value:
    value = computed(stack(*values))
    return Value(function(value.flat(), axis=0), uses=value.uses)


def _by_draw(function: Callable[[Array], Array]) -> Callable[[Value], Value]:
    """Of NumPy's functions on stacks of matrices."""
    return partial(_numeric, lambda x: np.moveaxis(function(np.moveaxis(x, -1, 0)), 0, -1), None)


def stack(*values: Value, kind: str | None = None) -> Value:
    return rearranged(lambda *x: np.stack(x), values, values[0].kind if kind is None else kind)


def _moved(move: Callable[..., Array], kind: str | None = None) -> Callable[..., Value]:
    """A function that picks from its first argument, as its others, whole numbers, tell it."""

    def function(value: Value, *sizes: Value) -> Value:
        own = value.kind if kind is None else kind
        return rearranged(lambda x: move(x, *map(int, sizes)), [value], own)

    return function


def _transpose(value: Value) -> Value:
    kind = {"vector": "row_vector", "row_vector": "vector"}.get(value.kind, value.kind)
    return rearranged(np.transpose, [value], kind)


def _flatten(kind: str, value: Value) -> Value:
    order = "F" if value.kind == "matrix" else "C"
    if value.kind == "matrix" and len(value.shape) > 2:
        return rearranged(lambda x: np.swapaxes(x, -1, -2).ravel(), [value], kind)
    result = rearranged(lambda x: x.ravel(order), [value], kind)
    result.data = result.data.astype(float, copy=False) if kind else result.data
    return result


def _grid(value: Value, places: Array) -> Array:
    """A vector as a column, and a row vector as a row."""
    return places[:, None] if value.kind == "vector" else np.atleast_2d(places)


def _to_matrix(value: Value, *sizes: Value) -> Value:
    def move(x: Array) -> Array:
        if not sizes:
            return _grid(value, x)
        by_column = len(sizes) < 3 or int(sizes[2])
        return x.ravel("F").reshape(int(sizes[0]), int(sizes[1]), order="F" if by_column else "C")

    result = rearranged(move, [value], "matrix")
    result.data = result.data.astype(float, copy=False)
    return result


def _rep_matrix(value: Value, *sizes: Value) -> Value:
    given = [*map(int, sizes)]
    times = {"vector": [1, *given], "row_vector": [*given, 1]}.get(value.kind, given)
    return rearranged(lambda x: np.tile(_grid(value, x), times), [value], "matrix")


def _append(axis: int, left: Value, right: Value) -> Value:
    along = ("vector", "row_vector")[axis]
    if {left.kind, right.kind} <= {along, ""}:
        return rearranged(lambda a, b: np.append(a, b), [left, right], along)
    return rearranged(
        lambda a, b: np.concatenate([_grid(left, a), _grid(right, b)], axis),
        [left, right],
        "matrix",
    )


def _length(axis: int, value: Value) -> Value:
    if value.kind in ("matrix", ("vector", "row_vector")[axis]):
        return constant(value.shape[axis if value.kind == "matrix" else 0])
    return constant(1)


def _span(start: Value | int, count: Value) -> Array:
    return int(start) + np.arange(int(count))


def _dots(axis: int, left: Value, right: Value) -> Value:
    both = computed(binary(".*", left, right))
    data = (
        both.data
        if both.kind == "matrix"
        else np.expand_dims(both.data, int(both.kind == "vector"))
    )
    return Value(data.sum(axis), ("row_vector", "vector")[axis], both.uses)


def _diag(value: Value) -> Value:
    return _numeric(lambda x: np.eye(len(x))[..., None] * x, "matrix", value)


def _exp_quad(x: Array, size: Array, length: Array) -> Array:
    squares = np.square((x[:, None] - x[None]) / length)
    return size**2 * np.exp(-0.5 * (squares.sum(axis=2) if x.ndim > 2 else squares))


def _qr(part: int, x: Array) -> Array:
    """As Stan has it, with no negative number on the diagonal of R."""
    q, r = np.linalg.qr(x)
    signs = np.where(np.diagonal(r, axis1=1, axis2=2) < 0, -1, 1)
    return (q * signs[:, None], r * signs[..., None])[part]


def _sparse(m: Value, n: Value, w: Value, v: Value, u: Value, b: Value) -> Value:
    dense = np.zeros((int(m), int(n), w.data.shape[-1]))
    np.add.at(dense, (np.repeat(np.arange(int(m)), np.diff(u.fixed())), v.fixed() - 1), w.data)
    return product(Value(dense, "matrix", w.uses), b)


def _repeat(value: Value, *sizes: Value, kind: str) -> Value:
    shape = (*map(int, sizes), *value.shape)
    data = np.broadcast_to(value.data, (*shape, value.data.shape[-1]))
    if value.logs is not None:
        return rearranged(lambda x: np.broadcast_to(x, shape), [value], kind or value.kind)
    return Value(data * 1.0 if kind else data.copy(), kind or value.kind, value.uses)


def _linspace(kind: str, count: Value, low: Value, high: Value) -> Value:
    return _numeric(lambda a, b: np.linspace(a, b, int(count)), kind, low, high)


def _spread(function: Callable[..., Array], *values: Value) -> Value:
    return elementwise(function, values)


def _as(number: Any, kind: str) -> Callable[[Value], Value]:
    return lambda count: constant(np.full(int(count), number), kind)


FUNCTIONS: dict[str, Callable[..., Value]] = {
    **{name: partial(_spread, function) for name, function in ELEMENTWISE.items()},
    **{name: partial(constant, number) for name, number in _CONSTANTS.items()},
    **{name: partial(_reduce, function) for name, function in _REDUCTIONS.items()},
    **{name: partial(_numeric, partial(f, axis=0), None) for name, f in _ALONG.items()},
    **{f"to_{kind}": partial(_flatten, kind) for kind in ("vector", "row_vector")},
    **{f"rep_{kind}": partial(_repeat, kind=kind) for kind in ("vector", "row_vector")},
    **{f"linspaced_{kind}": partial(_linspace, kind) for kind in ("vector", "row_vector")},
    **{f"zeros_{kind}": _as(0.0, kind) for kind in ("vector", "row_vector")},
    **{f"ones_{kind}": _as(1.0, kind) for kind in ("vector", "row_vector")},
    "sum": total,
    "dot_product": lambda a, b: total(binary(".*", a, b)),
    "rows_dot_product": partial(_dots, 1),
    "columns_dot_product": partial(_dots, 0),
    "size": lambda x: constant(x.shape[0] if len(x.shape) > RANK[x.kind] else x.size),
    "num_elements": lambda x: constant(x.size),
    "dims": lambda x: constant(np.array(x.shape, int)),
    "rows": partial(_length, 0),
    "cols": partial(_length, 1),
    "transpose": _transpose,
    "to_array_1d": partial(_flatten, ""),
    "to_array_2d": _moved(lambda x: x, ""),
    "to_matrix": _to_matrix,
    "rep_array": partial(_repeat, kind=""),
    "rep_matrix": _rep_matrix,
    "reverse": _moved(lambda x: x[::-1]),
    "diagonal": _moved(np.diagonal, "vector"),
    "head": lambda x, n: element(x, [_span(1, n)], 0),
    "tail": lambda x, n: element(x, [_span(x.shape[0] - int(n) + 1, n)], 0),
    "segment": lambda x, i, n: element(x, [_span(i, n)], 0),
    "row": lambda x, i: element(x, [int(i)], 0),
    "col": lambda x, j: element(x, [np.arange(x.shape[0]) + 1, int(j)], 0),
    "sub_row": lambda x, i, j, n: element(x, [int(i), _span(j, n)], 0),
    "sub_col": lambda x, i, j, n: element(x, [_span(i, n), int(j)], 0),
    "block": lambda x, i, j, m, n: element(x, [_span(i, m), _span(j, n)], 0),
    "append_row": partial(_append, 0),
    "append_col": partial(_append, 1),
    "append_array": lambda a, b: rearranged(lambda *x: np.concatenate(x), [a, b], a.kind),
    "diag_matrix": _diag,
    "identity_matrix": lambda n: constant(np.eye(int(n)), "matrix"),
    "diag_pre_multiply": lambda v, m: _numeric(lambda a, b: a[:, None] * b, "matrix", v, m),
    "diag_post_multiply": lambda m, v: _numeric(np.multiply, "matrix", m, v),
    "quad_form_diag": lambda m, v: _numeric(lambda a, b: a * b * b[:, None], "matrix", m, v),
    "tcrossprod": lambda m: product(m, _transpose(m)),
    "crossprod": lambda m: product(_transpose(m), m),
    "cholesky_decompose": _by_draw(np.linalg.cholesky),
    "csr_matrix_times_vector": _sparse,
    "csr_extract_w": partial(_numeric, lambda x: x[x.any(axis=-1)], "vector"),
    "csr_extract_v": lambda x: constant(np.nonzero(x.data.any(axis=-1))[1] + 1),
    "csr_extract_u": lambda x: constant(np.cumsum([1, *x.data.any(axis=-1).sum(axis=1)])),
    "qr_thin_Q": _by_draw(partial(_qr, 0)),
    "qr_thin_R": _by_draw(partial(_qr, 1)),
    "inverse": _by_draw(np.linalg.inv),
    "gp_exp_quad_cov": partial(_numeric, _exp_quad, "matrix"),
}
