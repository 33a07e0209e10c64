"""The value of an expression."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import reduce

import numpy as np

from loopit.stan.reading import densities, outside
from loopit.stan.reading.functions import ELEMENTWISE, FUNCTIONS, stack
from loopit.stan.reading.operators import TESTS, binary, elementwise, unary
from loopit.stan.reading.syntax import NONE, Node, Unreadable
from loopit.stan.reading.terms import Own, all_uses, computed
from loopit.stan.reading.values import DRAWN, Index, Unknown, Value, as_tuple, constant, element

#: A summary of a whole variable, as in a prior's scale, does not make it a predictor.
_SUMMARIES = {"mean", "sd", "variance", "min", "max"}
Scope = dict[str, Value | Unknown]


def _all_of(node: Node) -> bool:
    """Whether it is a whole variable, or a function of each of its elements."""
    while node.kind == "call" and node.name in (*ELEMENTWISE, "to_vector") and len(node.items) == 1:
        node = node.items[0]
    return node.kind == "name"


class Evaluator(ABC):
    """With ``by_name``, the program's own function is taken for the family of the same name.

    ``tested`` gathers the elements of the data that conditions have looked at.
    """

    def __init__(self, scope: Scope, functions: dict[str, list[Node]], by_name: bool) -> None:
        self.scope, self.functions, self.by_name = scope, functions, by_name
        self.tested: list[int] = []
        self.may_ask_stan = True

    @abstractmethod
    def invoke(self, name: str, values: Sequence[Value]) -> Value:
        """Call one of the program's functions."""

    def value(self, node: Node) -> Value:
        kind, items = node.kind, node.items
        if kind == "name":
            return self.variable(node.name)
        if kind == "index":
            whole = self.value(items[0])
            return element(whole, *self.indices(whole, items[1:]))
        if kind == "binary":
            return self._binary(node)
        if kind == "number" and not node.name.endswith("i"):
            digits = node.name.replace("_", "")
            return constant(int(digits) if digits.isdigit() else float(digits))
        if kind == "call":
            return self._call(node)
        if kind == "unary":
            operand = self.value(items[0])
            return unary(node.name, self.note(operand) if node.name == "!" else operand)
        if kind == "choice":
            test = self.note(self.value(items[0]))
            if not test.uses & DRAWN:
                return self.value(items[1] if test.data[0] else items[2])
            return elementwise(np.where, [test, self.value(items[1]), self.value(items[2])])
        if kind in ("array", "row") and items:
            values = [self.value(item) for item in items]
            if kind == "array":
                return stack(*values)
            row = stack(*values, kind="matrix" if values[0].kind else "row_vector")
            row.data = row.data.astype(float)
            return row
        if kind == "tuple":
            return as_tuple([self.value(item) for item in items])
        if kind == "member":
            return self.value(items[0]).members[int(node.name[1:]) - 1]
        raise Unreadable("loopit does not read complex numbers in a likelihood")

    def variable(self, name: str) -> Value:
        found = self.scope.get(name)
        if isinstance(found, Value):
            return found
        raise Unreadable(f"{name} has no value") if found is None else found.why

    def mentioned(self, node: Node) -> int:
        """The variables behind all the names in a piece of the program."""
        uses = 0
        for name in node.names() & self.scope.keys():
            found = self.scope[name]
            uses |= all_uses(found) if isinstance(found, Value) else found.uses
        return uses

    def note(self, value: Value) -> Value:
        if value.ids is not None and not value.shape and not value.uses & DRAWN:
            self.tested.append(int(value.ids))
        return value

    def indices(self, whole: Value, nodes: Sequence[Node]) -> tuple[list[Index], int]:
        found: list[Index] = []
        uses = 0
        for axis, node in enumerate(nodes):
            if node.kind == "range":
                low, high = node.items
                last = int(self.value(high)) if high else whole.shape[axis]
                found.append(np.arange(int(self.value(low)) if low else 1, last + 1))
            else:
                value = self.value(node)
                found.append(value.fixed() if value.shape else int(value))
                uses |= value.uses
        return found, uses

    def _binary(self, node: Node) -> Value:
        """A long sum is taken term by term, not by recursion."""
        chain = [node]
        while chain[-1].items[0].kind == "binary":
            chain.append(chain[-1].items[0])
        return reduce(self._applied, reversed(chain), self.value(chain[-1].items[0]))

    def _applied(self, left: Value, node: Node) -> Value:
        symbol = node.name
        logical = symbol in ("&&", "||") and not left.uses & DRAWN
        if logical and bool(self.note(left).data[0]) == (symbol == "||"):
            return constant(int(symbol == "||"), uses=left.uses)
        right = self.value(node.items[1])
        if symbol in TESTS:
            return binary(symbol, self.note(left), self.note(right))
        if symbol == "\\" or (symbol == "/" and right.kind == "matrix"):
            return self._ask_stan(f"{{}} {symbol} {{}}", [left, right])
        return binary(symbol, left, right)

    def _call(self, node: Node) -> Value:
        node = densities.as_log_tail(node, self.functions)
        name, items = node.name, node.items
        family, suffix = densities.split_name(name)
        if family:
            return self.density(node, family, suffix)
        if name in ("reduce_sum", "reduce_sum_static"):
            sliced, _, *shared = map(self.value, items[1:])
            ends = constant(1), constant(sliced.shape[0])
            return self.invoke(items[0].name.replace("_lup", "_lp"), [sliced, *ends, *shared])
        if name == "target" or name.endswith("_rng"):
            raise Unreadable(f"loopit cannot repeat what {name}() gave")
        called = [item.kind == "name" and item.name not in self.scope for item in items]
        values = [self.value(item) for item, own in zip(items, called, strict=True) if not own]
        if name in self.functions:
            return self.invoke(name, values)
        if name in densities.COMBINING:
            return densities.COMBINING[name](node, values)
        if name in FUNCTIONS:
            result = FUNCTIONS[name](*values)
            if name in _SUMMARIES and len(items) == 1 and _all_of(items[0]):
                result.uses *= result.uses & DRAWN
            return result
        slots = (item.name if own else "{}" for item, own in zip(items, called, strict=True))
        return self._ask_stan(f"{name}({', '.join(slots)})", values)

    def _ask_stan(self, form: str, values: Sequence[Value]) -> Value:
        if not self.may_ask_stan:
            raise Unreadable(f"loopit cannot compute {form.partition('(')[0]}")
        own = [node for nodes in self.functions.values() for node in nodes]
        text = " ".join(node.text for node in own)
        return outside.compute(form, text, values)

    def density(
        self, node: Node, name: str, suffix: str, limits: Sequence[Node] = (NONE, NONE)
    ) -> Value:
        """Of a call, or of a ``~`` statement, which has no suffix."""
        at = computed(self.value(node.items[0]))
        names = [f"{name}_{suffix}"] if suffix else [f"{name}_lpdf", f"{name}_lpmf"]
        own = next((found for found in names if found in self.functions), None)
        known = densities.family_named(name) is not None
        if own and not (known and self.by_name) and not any(limits):
            result = self.invoke(own, [at, *map(self.value, node.items[1:])])
            if at.ids is None or at.shape or at.ids < 0 or not own.endswith(("lpdf", "lpmf")):
                return result
            return densities.term(Own(node, int(at.ids), result))
        why = None
        if known:
            try:
                bounds = [self.value(limit) if limit else None for limit in limits]
                values = [at, *map(self.value, node.items[1:])]
                return densities.density(node, name, suffix, values, bounds)
            except Unreadable as error:
                why = error
        uses = self.mentioned(Node("list", items=node.items[1:]))
        result = densities.unread(node, name, suffix, at, uses, why)
        return FUNCTIONS["exp"](result) if suffix == "cdf" else result
