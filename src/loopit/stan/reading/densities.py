"""Calls of density functions, and the functions that combine them, as terms."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from loopit.base.types import Array
from loopit.families.family import Family
from loopit.families.table import find_family
from loopit.stan.reading.functions import FUNCTIONS
from loopit.stan.reading.operators import binary, elementwise, product
from loopit.stan.reading.syntax import Joint, Node, Unreadable
from loopit.stan.reading.terms import (
    ABOVE,
    BELOW,
    BETWEEN,
    SEEN,
    Density,
    Log,
    Mixed,
    all_uses,
    amount,
    computed,
    densities,
    inner,
)
from loopit.stan.reading.values import DRAWN, STRIDE, Value, boxed, constant, element, uses_of

_CALL = re.compile(r"(\w+)_(lu?p[dm]f|lcdf|lccdf|cdf)")
_JOINT = re.compile("multi|dirichlet|wishart|lkj|gaussian_dlm|hmm|car_|_time_|_fcor|_sar|_mv")
#: The families in which ``y - shift`` just moves an argument, and that argument's position.
_LOCATION = {
    **dict.fromkeys(("normal", "cauchy", "logistic", "double_exponential", "gumbel"), 0),
    **dict.fromkeys(("skew_normal", "exp_mod_normal", "skew_double_exponential"), 0),
    **{"student_t": 1, "shifted_lognormal": 2},
}
_MAX_MIXING = 8


def split_name(function: str) -> tuple[str, str]:
    """A density function's family and its suffix, such as "lcdf"; or two empty strings."""
    match = _CALL.fullmatch(function)
    return (match[1], match[2].replace("lup", "lp")) if match else ("", "")


def as_log_tail(node: Node, own: Collection[str]) -> Node:
    """``log(F)``, ``log1m(F)``, ``log(1 - F)`` or ``log(F - G)`` of CDFs, in terms of _lcdf."""
    if node.name not in ("log", "log1m") or len(node.items) != 1:
        return node
    within = node.items[0]
    if node.name == "log" and (within.kind, within.name) == ("binary", "-"):
        more, less = within.items
        one = more.kind == "number" and more.name in ("1", "1.", "1.0")
        name, calls = ("log1m_exp", [less]) if one else ("log_diff_exp", [more, less])
    else:
        name, calls = "log1m_exp" if node.name == "log1m" else "", [within]
    if not all(c.kind == "call" and c.name.endswith("_cdf") and c.name not in own for c in calls):
        return node
    logs = tuple(replace(call, name=call.name.removesuffix("cdf") + "lcdf") for call in calls)
    return replace(node, name=name, items=logs) if name else logs[0]


def term(log: Log) -> Value:
    return Value(np.zeros(1), logs=boxed(log))


def family_named(name: str) -> Family | None:
    return find_family(
        "normal" if name == "std_normal" else name.removesuffix("_glm").removesuffix("_id")
    )


def unread(
    node: Node, name: str, suffix: str, at: Value, uses: int, why: Unreadable | None
) -> Value:
    """A density that cannot be computed, which for a prior does not matter."""
    if why is None and _JOINT.search(name):
        why = Unreadable(f"{name} is a joint density, with no distribution for each observation")
    why = why or Unreadable(f"{name} is not among loopit's families")
    at = _flat(at)
    return term(Density(node, name, _side(suffix), at, uses, len(at.data), problem=why.at(node)))


def density(
    node: Node, name: str, suffix: str, values: Sequence[Value], bounds: Sequence[Value | None]
) -> Value:
    """``values`` are the left side and the arguments, and ``bounds`` those of ``T[,]``."""
    at, *given = map(computed, values)
    uses = uses_of([*given, *(bound for bound in bounds if bound is not None)])
    if name.endswith("_glm"):
        name, given = name.removesuffix("_glm").removesuffix("_id"), _linear(name, given)
    if name == "std_normal":
        name, given = "normal", [constant(0.0), constant(1.0)]
    family = find_family(name)
    if family is None or len(given) != len(family.parameters):
        raise Unreadable(f"loopit knows no {name} with {len(given)} arguments")
    at = _flat(at)
    arguments = [as_argument(value, k in family.vectors) for k, value in enumerate(given)]
    lower, upper = (None if bound is None else as_argument(bound, False) for bound in bounds)
    sizes = {len(values) for values in (at.data, *arguments)} - {1}
    if len(sizes) > 1:
        raise Unreadable(f"the sizes {' and '.join(map(str, sorted(sizes)))} do not match")
    if (n := max(sizes, default=1)) == 0:
        return constant(0.0)
    found = Density(node, name, _side(suffix), at, uses, n, family, tuple(arguments))
    result = term(
        _observed(
            replace(found, lower=lower, upper=upper)
            if lower is not None or upper is not None
            else found
        )
    )
    return FUNCTIONS["exp"](result) if suffix == "cdf" else result


def as_argument(value: Value, vector: bool) -> Array:
    """Observations × draws, and a vector's own axis last."""
    value.owned = False
    if not vector:
        return value.flat()
    if not value.shape:
        raise Unreadable("the family needs a vector where it has a single number")
    return np.moveaxis(value.data.reshape(-1, *value.data.shape[-2:]), 1, 2)


def _side(suffix: str) -> int:
    return {"lcdf": BELOW, "cdf": BELOW, "lccdf": ABOVE}.get(suffix, SEEN)


def _flat(at: Value) -> Value:
    at.owned = False
    if at.ids is None or at.seen is None:
        return Value(at.flat(), uses=at.uses)
    return Value(at.flat(), "", at.uses, at.ids.ravel(), at.seen.ravel())


def _observed(found: Density) -> Density:
    """The density of a residual, y - shift, as one of y."""
    at = found.at
    if at.ids is None or at.seen is None or not at.uses & DRAWN:
        return found
    shift = np.where(at.ids[:, None] < 0, 0.0, at.seen[:, None] - at.data)
    if not shift.any():
        return found
    name, arguments = found.name, list(found.arguments)
    if name == "lognormal":
        name, arguments = "shifted_lognormal", [*arguments, np.zeros((1, 1))]
    if name not in _LOCATION or not (family := find_family(name)):
        why = Unreadable(f"its left side depends on the parameters, and {name} has no location")
        return replace(found, family=None, uses=found.uses | DRAWN, problem=why.at(found.node))
    arguments[_LOCATION[name]] = arguments[_LOCATION[name]] + shift
    lower, upper = (None if b is None else b + shift for b in (found.lower, found.upper))
    moved = replace(at, data=np.where(at.ids[:, None] < 0, at.data, at.seen[:, None]))
    uses = found.uses | (at.uses & ~(2 << int(at.ids.max() // STRIDE)))
    found = replace(found, name=name, family=family, arguments=tuple(arguments), at=moved)
    return replace(found, uses=uses, lower=lower, upper=upper, residual=True)


def _linear(name: str, given: list[Value]) -> list[Value]:
    """The plain family's arguments, from those of its ``_glm`` function."""
    if name == "ordered_logistic_glm":
        return [product(given[0], given[1]), given[2]]
    first = int(name == "binomial_logit_glm")
    x, intercept, slopes = given[first : first + 3]
    eta = product(x, slopes)
    if name == "categorical_logit_glm":
        eta = Value(eta.data + intercept.data, "vector", eta.uses | intercept.uses)
    else:
        eta = binary("+", eta, intercept)
    return [*given[:first], eta, *given[first + 3 :]]


def log_sum_exp(node: Node, values: Sequence[Value]) -> Value:
    if len(values) == 1 and values[0].shape:
        flat = FUNCTIONS["to_array_1d"](values[0])
        values = [element(flat, [k + 1], 0) for k in range(flat.size)]
    if any(value.shape for value in values):
        return elementwise(np.logaddexp, values)
    found = [atom for value in values for _, atom in inner(value)]
    depth = 1 + max((atom.depth for atom in found if isinstance(atom, Mixed)), default=0)
    within = [part for atom in found for part in densities(atom)]
    seen = {i for p in within if p.side == SEEN and p.at.ids is not None for i in p.at.ids.flat}
    if len(seen - {-1}) > 1 or depth > _MAX_MIXING:
        raise Joint(
            "several observations share the hidden state that it sums over, as in a hidden "
            "Markov model, so they have no distributions of their own"
        )
    mixed = Mixed(node, tuple(values), depth)
    if seen or any(part.side != SEEN for part in within):
        return term(mixed)
    return Value(amount(1.0, mixed), uses=all_uses(mixed))


def log_mix(node: Node, values: Sequence[Value]) -> Value:
    log = FUNCTIONS["log"]
    if len(values) == 3:
        weights = log(values[0]), FUNCTIONS["log1m"](values[0])
        return log_sum_exp(
            node, [binary("+", *pair) for pair in zip(weights, values[1:], strict=True)]
        )
    if len(values[1].shape) > 1:
        raise Unreadable("loopit reads log_mix for one observation at a time")
    return log_sum_exp(node, [binary("+", log(values[0]), values[1])])


def _tail(value: Value) -> Density | None:
    """The one term that a value consists of, if that is the chance of a tail."""
    found = inner(value)
    if value.shape or len(found) != 1 or value.data.any() or found[0][0] != 1:
        return None
    atom = found[0][1]
    return (
        atom if isinstance(atom, Density) and atom.side in (BELOW, ABOVE) and atom.n == 1 else None
    )


def log_diff_exp(node: Node, values: Sequence[Value]) -> Value:
    """The chance of an interval, if that is what it is."""
    more, less = map(_tail, values)
    if more and less and more.side == less.side and same_law(more, less):
        low, high = (less, more) if more.side == BELOW else (more, less)
        return term(replace(low, node=node, side=BETWEEN, end=high.at.data))
    return FUNCTIONS["log_diff_exp"](*values)


def log1m_exp(node: Node, values: Sequence[Value]) -> Value:
    tail = _tail(values[0])
    return term(replace(tail, side=-tail.side)) if tail else FUNCTIONS["log1m_exp"](*values)


def same_law(first: Density, second: Density) -> bool:
    if first.name != second.name or first.family is None or second.family is None:
        return False
    pairs = zip(first.arguments, second.arguments, strict=True)
    return all(
        (len(a) == len(b) or 1 in (len(a), len(b)))
        and a.shape[2:] == b.shape[2:]
        and np.allclose(a[:, :8], b[:, :8], rtol=1e-10, atol=0, equal_nan=True)
        for a, b in pairs
    )


COMBINING = {f.__name__: f for f in (log_sum_exp, log_mix, log_diff_exp, log1m_exp)}
