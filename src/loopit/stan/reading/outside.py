"""The rest of Stan's functions, which the embedded Stan computes one draw at a time."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import stanli

from loopit.base.errors import InputError
from loopit.base.types import Array
from loopit.stan.program import Program
from loopit.stan.reading.rewriting import with_local_as_generated
from loopit.stan.reading.syntax import Tree, Unreadable
from loopit.stan.reading.terms import computed
from loopit.stan.reading.values import DRAWN, RANK, Value, uses_of

_RESULTS = (
    *("int", "real", "vector", "row_vector", "matrix", "array[] int", "array[] real"),
    *("array[] vector", "array[] row_vector", "array[,] real", "array[] matrix"),
)


def compute(form: str, functions: str, given: Sequence[Value]) -> Value:
    """``form`` is an expression with {} for each value. It may call the ``functions``."""
    values = [computed(value) for value in given]
    names = [f"loopit_{k}" for k in range(len(values))]
    arguments = ", ".join(f"{_type(v)} {name}" for v, name in zip(values, names, strict=True))
    function, result = _compiled(form.format(*names), arguments, functions)
    rows = []
    for draw in range(max((value.data.shape[-1] for value in values), default=1)):
        at_draw = [value.data[..., draw % value.data.shape[-1]] for value in values]
        try:
            rows.append(function(dict(zip(names, at_draw, strict=True))))
        except (RuntimeError, ValueError) as error:
            raise Unreadable(f"the embedded Stan cannot compute it ({error})") from error
    kind = result.rpartition(" ")[2]
    data = np.stack(rows, axis=-1).astype(int if kind == "int" else float)
    return Value(data, kind if kind in RANK else "", uses_of(values))


def local(
    tree: Tree, data: Mapping[str, Any], draws: Mapping[str, Array], name: str
) -> Array | None:
    """A variable of the model block at each draw, as for the solution of an ODE."""
    with suppress(InputError, RuntimeError, KeyError):
        program = Program(Path(tree.name), data, 1, with_local_as_generated(tree, name))
        points = program.unconstrain({key: draws[key] for key in program.parameters})
        return program.constrain(points, [name])[name]
    return None


def _type(value: Value) -> str:
    depth = len(value.shape) - RANK[value.kind]
    outer = f"array[{',' * (depth - 1)}] " if depth else ""
    fixed = "" if value.uses & DRAWN or value.whole else "data "
    return fixed + outer + (value.kind or ("int" if value.whole else "real"))


@lru_cache(maxsize=256)
def _compiled(expression: str, arguments: str, functions: str) -> tuple[Any, str]:
    """The type of the result is the first that Stan's compiler accepts."""
    for result in _RESULTS:
        code = f"{functions} {result} loopit_call({arguments}) {{ return {expression}; }}"
        try:
            return stanli.Function("loopit_call", stan_code=f"functions {{ {code} }}"), result
        except RuntimeError:
            continue
    raise Unreadable(f"loopit cannot compute {expression.partition('(')[0]}")
