"""Running all the turns of a loop at once, where they do not depend on each other."""

import numpy as np

from loopit.stan.reading import densities
from loopit.stan.reading.expressions import Evaluator
from loopit.stan.reading.functions import ELEMENTWISE, FUNCTIONS
from loopit.stan.reading.operators import TESTS, binary, unary
from loopit.stan.reading.syntax import Node, Unreadable
from loopit.stan.reading.values import Index, Value, constant, element, uses_of, with_element


class _InTurn(Exception):
    """The loop must be run turn by turn."""


def at_once(runner: Evaluator, loop: Node, turns: range) -> list[tuple[Node, Value]] | None:
    """What a loop adds to the target; or None, with nothing changed, if it is not that simple."""
    body = loop.items[-1]
    sweep = _Sweep(runner, loop, turns)
    try:
        for statement in body.items if body.kind == "block" else [body]:
            sweep.run(statement)
    except (_InTurn, Unreadable, RecursionError):
        return None
    for side, indices in sweep.written.values():
        name = side.items[0].name
        new = sweep.values[_key(side)]
        runner.scope[name] = with_element(runner.variable(name), indices, new, paired=True)
    return sweep.added


def _key(node: Node) -> str:
    return node.text.replace(" ", "")


class _Sweep:
    """Every value is one number for each turn, or one number for all of them."""

    def __init__(self, runner: Evaluator, loop: Node, turns: range) -> None:
        self.runner, self.counter, self.turns = runner, loop.name, len(turns)
        self.values = {loop.name: constant(np.array(turns))}
        self.changed = loop.assigned()
        self.varying = self.changed | {loop.name}
        self.places: dict[str, str] = {}
        self.written: dict[str, tuple[Node, list[Index]]] = {}
        self.added: list[tuple[Node, Value]] = []

    def run(self, node: Node) -> None:
        if node.kind == "several":
            for declared in node.items:
                kind, first = declared.items
                if kind.name != "real" or kind.items[0].items or not first:
                    raise _InTurn
                self.values[declared.name] = self.real(first)
        elif node.kind == "assign" and node.items[0].kind == "index":
            self.assign(node)
        elif node.kind in ("tilde", "target") and node.items[0].kind == "call":
            call = node.items[0]
            name, suffix = (
                densities.split_name(call.name) if node.kind == "target" else (call.name, "")
            )
            family = densities.family_named(name)
            own = {
                f"{name}_{end}" for end in ("lpdf", "lpmf", suffix)
            } & self.runner.functions.keys()
            if not family or family.vectors or name.endswith("_glm") or suffix == "cdf" or own:
                raise _InTurn
            values = [self.value(item) for item in call.items]
            bounds = [self.value(limit) if limit else None for limit in node.items[1:]]
            if not values[0].shape:
                raise _InTurn
            added = densities.density(call, name, suffix, values, bounds or [None, None])
            self.added.append((node, added))
        else:
            raise _InTurn

    def real(self, node: Node) -> Value:
        value = self.value(node)
        return (
            Value(value.data * 1.0, "", value.uses, value.ids, value.seen) if value.whole else value
        )

    def assign(self, node: Node) -> None:
        side, right = node.items
        whole, indices, _ = self.place(side)
        new = self.value(right) if whole.whole else self.real(right)
        if node.name != "=":
            new = binary(node.name[:-1], self.value(side), new)
        self.values[_key(side)], self.written[_key(side)] = new, (side, indices)

    def place(self, node: Node) -> tuple[Value, list[Index], int]:
        """A variable that the loop changes may be touched only at the turn's own element."""
        base, *nodes = node.items
        if base.kind != "name" or base.name in self.values:
            raise _InTurn
        if base.name in self.changed:
            own = any(index.kind == "name" and index.name == self.counter for index in nodes)
            if not own or self.places.setdefault(base.name, _key(node)) != _key(node):
                raise _InTurn
        whole, values = self.runner.variable(base.name), [self.value(index) for index in nodes]
        if len(values) != len(whole.shape) or whole.logs is not None:
            raise _InTurn
        if any(index.names() & self.changed for index in nodes) and base.name in self.changed:
            raise _InTurn
        return whole, [v.fixed() if v.shape else int(v) for v in values], uses_of(values)

    def value(self, node: Node) -> Value:
        if node.kind == "range":
            raise _InTurn
        if not node.names() & self.varying:
            if any(name.endswith("_lp") for name in node.names("call")):
                raise _InTurn
            value = self.runner.value(node)
            if value.shape or value.logs is not None:
                raise _InTurn
            return value
        if node.kind in ("name", "index") and _key(node) in self.values:
            return self.values[_key(node)]
        if node.kind == "index":
            return element(*self.place(node), paired=True)
        if node.kind == "binary" and node.name not in TESTS:
            return binary(node.name, *map(self.value, node.items))
        if node.kind == "unary" and node.name != "!":
            return unary(node.name, self.value(node.items[0]))
        if node.kind == "call" and node.name in ELEMENTWISE.keys() - self.runner.functions.keys():
            return FUNCTIONS[node.name](*map(self.value, node.items))
        raise _InTurn
