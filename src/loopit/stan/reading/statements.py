"""Running statements at all draws at once, and noting what they add to the target."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from loopit.stan.reading.expressions import Evaluator, Scope
from loopit.stan.reading.loops import at_once
from loopit.stan.reading.operators import binary, elementwise, total
from loopit.stan.reading.parser import MATRICES, VECTORS
from loopit.stan.reading.syntax import Joint, Node, Unreadable
from loopit.stan.reading.values import (
    DRAWN,
    RANK,
    Unknown,
    Value,
    as_tuple,
    constant,
    element,
    with_element,
)

_MAX_TURNS = 1_000_000
_SHORT_LOOP = 8
_FAULTS = (ValueError, IndexError, TypeError, ArithmeticError, RecursionError)
#: A loop and its counter.
Turn = tuple[Node, int]


@dataclass(frozen=True, slots=True)
class Increment:
    """What a statement added to the target once, the data that conditions had looked at, and
    the turn of the outermost loop."""

    node: Node
    value: Value | Unknown
    tested: tuple[int, ...] = ()
    turn: Turn | None = None


def kind_of(kind: Node) -> str:
    name = kind.name
    return "vector" if name in VECTORS else "matrix" if name in MATRICES else name * (name in RANK)


class Runner(Evaluator):
    """A variable that cannot be computed takes what ``spare`` finds, or else is `Unknown`.

    Under a condition on the parameters, both branches run, each with a ``mask`` of its draws.
    """

    def __init__(self, scope: Scope, functions: dict[str, list[Node]], by_name: bool) -> None:
        super().__init__(scope, functions, by_name)
        self.increments: list[Increment] = []
        self.spare: Callable[[str], Value | None] = _none
        self.settled: set[str] = set()
        self.mask: Value | None = None
        self.turn: Turn | None = None
        #: If there are any, the other turns of their loops are skipped.
        self.only: Collection[Turn] = ()
        self.returned: list[tuple[Value | None, Value]] = []
        #: The data behind the conditions in force, while these count as part of a value.
        self.control: int | None = None

    def run(self, node: Node) -> str:
        """Gives "break", "continue" or "return" if the statement ends with one."""
        if node.kind in ("block", "several", "none"):
            return next(filter(None, map(self.run, node.items)), "")
        try:
            return getattr(self, f"_{node.kind}")(node) or ""
        except _FAULTS as error:
            why = error if isinstance(error, Unreadable) else _fault(error)
            self._give_up(node, why.at(node))
            return ""

    def _give_up(self, node: Node, why: Unreadable) -> None:
        kinds = {part.kind for part in node.walk()}
        if "return" in kinds or node.kind in ("break", "continue"):
            raise why
        lost = Unknown(why, self.mentioned(node))
        for name in node.assigned() - self.settled:
            if not isinstance(why, Joint) and (spare := self.spare(name)) is not None:
                self.scope[name] = replace(spare, uses=spare.uses | lost.uses)
                self.settled.add(name)
            else:
                self.scope[name] = lost
        if kinds & {"tilde", "target"} or any(n.endswith("_lp") for n in node.names("call")):
            self.increments.append(Increment(node, lost))

    def built(self, kind: Node, name: str, make: Callable[[str, Value], Value]) -> Value:
        """A value of a type. ``make`` gives each part, from its name and a blank of its shape."""
        if kind.name == "tuple" and not kind.items[0].items:
            parts = enumerate(kind.items[1].items, 1)
            return as_tuple([self.built(part, f"{name}.{k}", make) for k, part in parts])
        if kind.name == "tuple" or kind.name.startswith("complex"):
            raise Unreadable("loopit does not read complex numbers or arrays of tuples")
        outer, own = ([int(self.value(size)) for size in part.items] for part in kind.items[:2])
        shape = (*outer, *own * (2 if kind.name in MATRICES and len(own) == 1 else 1), 1)
        blank = np.full(1, -(2**31) if kind.name == "int" else np.nan)
        return make(
            name, Value(np.broadcast_to(blank, shape) if outer or own else blank, kind_of(kind))
        )

    def _declare(self, node: Node) -> None:
        self.settled.discard(node.name)
        self.scope[node.name] = self.built(node.items[0], node.name, lambda _, blank: blank)
        if node.items[1]:
            self._store(node.name, [], self.value(node.items[1]))

    def _assign(self, node: Node) -> None:
        side = node.items[0]
        path: list[Sequence[Node]] = []
        while side.kind == "index":
            side, path = side.items[0], [side.items[1:], *path]
        if side.kind != "name":
            raise Unreadable("loopit does not read assignments to the members of tuples")
        if side.name not in self.settled:
            new = self.value(node.items[1])
            if node.name != "=":
                new = binary(node.name[:-1], self.value(node.items[0]), new)
            self._store(side.name, path, new)

    def _store(self, name: str, path: Sequence[Sequence[Node]], new: Value) -> None:
        if self.control and not new.whole:
            new.owned = False
            new = replace(new, uses=new.uses | self.control)
        self.scope[name] = self._changed(self.variable(name), path, new)

    def _changed(self, old: Value, path: Sequence[Sequence[Node]], new: Value) -> Value:
        if path:
            indices, _ = self.indices(old, path[0])
            if path[1:] or self.mask is not None:
                new = self._changed(element(old, indices, 0), path[1:], new)
            return with_element(old, indices, new)
        if self.mask is not None:
            new = elementwise(np.where, [self.mask, new, old])
        if new.shape != old.shape:
            raise Unreadable(f"a value of shape {new.shape} is put where {old.shape} is needed")
        new.owned = False
        return replace(new, data=new.data.astype(old.data.dtype, copy=False), kind=old.kind)

    def _add(self, node: Node, value: Value) -> None:
        value = total(value) if value.shape else value
        if self.mask is not None:
            value = elementwise(np.where, [self.mask, value, constant(0.0)])
        self.increments.append(Increment(node, value, tuple(self.tested), self.turn))

    def _tilde(self, node: Node) -> None:
        self._add(node, self.density(node.items[0], node.items[0].name, "", node.items[1:]))

    def _target(self, node: Node) -> None:
        self._add(node, self.value(node.items[0]))

    def _jacobian(self, node: Node) -> None:
        """It belongs to the prior."""

    def _do(self, node: Node) -> None:
        if node.items[0].name.endswith("_lp"):
            self.value(node.items[0])

    def _if(self, node: Node) -> str:
        test = self.note(self.value(node.items[0]))
        control, mask = self.control, self.mask
        try:
            self.control = None if control is None else control | (test.uses & ~DRAWN)
            if not test.uses & DRAWN:
                return self.run(node.items[1] if test.data[0] else node.items[2])
            for symbol, branch in zip(("!=", "=="), node.items[1:], strict=True):
                own = binary(symbol, test, constant(0))
                self.mask = own if mask is None else binary("&&", mask, own)
                if self.mask.data.any() and self.run(branch) not in ("", "return"):
                    raise Unreadable("the parameters decide where its loop ends")
            return ""
        finally:
            self.control, self.mask = control, mask

    def _for(self, node: Node) -> str:
        turns = range(int(self.value(node.items[0])), int(self.value(node.items[1])) + 1)
        plain = self.mask is None and not self.control and not self.settled & node.assigned()
        if plain and len(turns) > _SHORT_LOOP and (added := at_once(self, node, turns)) is not None:
            for statement, value in added:
                self._add(statement, value)
            return ""
        if self.turn is not None:
            return self._repeat(node, map(constant, turns))

        def counted() -> Iterator[Value]:
            for turn in sorted(k for loop, k in self.only if loop is node) or turns:
                self.turn = node, turn
                yield constant(turn)

        try:
            return self._repeat(node, counted())
        finally:
            self.turn = None

    def _each(self, node: Node) -> str:
        whole = self.value(node.items[0])
        whole.owned = False
        if whole.kind == "matrix" and len(whole.shape) == 2:
            places = [[i + 1, j + 1] for j, i in np.ndindex(whole.shape[::-1])]
        else:
            places = [[i + 1] for i in range(whole.shape[0])]
        return self._repeat(node, (element(whole, place, 0) for place in places))

    def _while(self, node: Node) -> str:
        def turns() -> Iterator[Value]:
            for _ in range(_MAX_TURNS):
                if (test := self.value(node.items[0])).uses & DRAWN:
                    raise Unreadable("the parameters decide where the loop ends")
                if not test.data[0]:
                    return
                yield test
            raise Unreadable("the loop does not seem to end")

        return self._repeat(node, turns())

    def _repeat(self, node: Node, values: Iterable[Value]) -> str:
        ended = next(filter(None, (self._once(node, value) for value in values)), "")
        return "" if ended == "break" else ended

    def _once(self, node: Node, counter: Value) -> str:
        before, self.scope[node.name] = len(self.tested), counter
        ended = self.run(node.items[-1])
        del self.tested[before:]
        return "" if ended == "continue" else ended

    def _break(self, node: Node) -> str:
        return node.kind

    _continue = _break

    def _return(self, node: Node) -> str:
        self.returned.append(
            (self.mask, self.value(node.items[0]) if node.items[0] else constant(0))
        )
        return "return"

    def invoke(self, name: str, values: Sequence[Value]) -> Value:
        found = [f for f in self.functions[name] if len(f.items) == len(values) + 2]
        if not found:
            raise Unreadable(f"no function {name} takes {len(values)} arguments")
        function = max(found, key=lambda function: _suits(function, values))
        result_type, *arguments, body = function.items
        scope: Scope = {}
        for declared, value in zip(arguments, values, strict=True):
            scope[declared.name] = _promoted(value, declared.items[0])
        saved = self.scope, self.returned, self.spare, self.settled
        self.scope, self.returned, self.spare, self.settled = scope, [], _none, set()
        try:
            self.run(body)
            result = self.returned.pop()[1] if self.returned else constant(0)
            for mask, early in reversed(self.returned):
                assert mask is not None
                result = elementwise(np.where, [mask, early, result])
        finally:
            self.scope, self.returned, self.spare, self.settled = saved
        return _promoted(result, result_type)


def _none(name: str) -> Value | None:
    return None


def _promoted(value: Value, declared: Node) -> Value:
    if not value.whole or declared.name == "int":
        return value
    value.owned = False
    return replace(value, data=value.data * 1.0)


def _suits(function: Node, values: Sequence[Value]) -> int:
    score = 0
    for declared, value in zip(function.items[1:], values, strict=False):
        depth, kind = len(declared.items[0].items[0].items), kind_of(declared.items[0])
        score += 100 * (kind == value.kind and bool(depth) == (len(value.shape) > RANK[kind]))
        score += (declared.items[0].name == "int") == value.whole
    return score


def _fault(error: Exception) -> Unreadable:
    deep = isinstance(error, RecursionError)
    return Unreadable("it is nested too deeply" if deep else f"loopit cannot compute it ({error})")
