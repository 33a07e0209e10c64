"""A program with its data, whose model block can be run at any draws."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import Array
from loopit.stan.reading.expressions import Scope
from loopit.stan.reading.statements import Runner, kind_of
from loopit.stan.reading.syntax import Node, Tree, Unreadable
from loopit.stan.reading.terms import computed
from loopit.stan.reading.values import ALONE, DRAWN, STRIDE, Unknown, Value

_BLOCKS = ("data", "transformed data", "parameters", "transformed parameters")


class Bound:
    """``scope`` holds the data and the transformed data, with an id for each element.

    ``sources`` gives, for a transformed variable, the data whose elements it was made from.
    """

    def __init__(self, tree: Tree, data: Mapping[str, Any], by_name: bool = True) -> None:
        self.tree, self.data, self.by_name = tree, data, by_name
        self.declared = {k: v for block in _BLOCKS for k, v in tree.declared(block).items()}
        self.names = list(self.declared)
        self.parameters = self.bits(tree.declared("parameters"))
        self.sources: dict[str, set[str]] = {}
        self._functions = tree.functions()
        self._transformed: dict[str, int] | None = None
        runner = Runner({}, self._functions, by_name)
        self.scope = runner.scope
        for name, declared in tree.declared("data").items():
            self.scope[name] = self._load(runner, declared, data.get(name))
        runner.control = 0
        with np.errstate(all="ignore"):
            runner.run(tree.block("transformed data"))
        for name in tree.declared("transformed data"):
            if isinstance(value := self.scope[name], Value):
                ids = np.zeros(0, int) if value.ids is None else value.ids[value.ids >= 0]
                found = ids[(ids % STRIDE != ALONE) | (not value.shape)] // STRIDE
                self.sources[name] = {self.names[number] for number in np.unique(found)}
                self.scope[name] = self.as_data(name, computed(value))

    def bits(self, names: Iterable[str]) -> int:
        return sum(2 << self.names.index(name) for name in set(names))

    def as_data(self, name: str, value: Value) -> Value:
        places = np.arange(value.size).reshape(value.shape) if value.shape else np.array(ALONE)
        ids = np.asarray(self.names.index(name) * STRIDE + places)
        seen = value.data[..., 0].astype(float)
        return Value(value.data, value.kind, value.uses | self.bits([name]), ids, seen)

    def _load(self, runner: Runner, declared: Node, given: Any) -> Value | Unknown:
        try:
            shape = runner.shape(declared)
            values = np.array([] if given is None else given, dtype=float).reshape(*shape, 1)
        except (ValueError, TypeError) as error:
            why = error if isinstance(error, Unreadable) else Unreadable("the data do not fit it")
            return Unknown(why.at(declared), self.bits([declared.name]))
        values = values.astype(int) if declared.items[0].name == "int" else values
        return self.as_data(declared.name, Value(values, kind_of(declared)))

    def run(self, draws: Mapping[str, Array], changed: Scope | None = None) -> Runner:
        """``draws`` has the parameters and perhaps the transformed ones, with draws first."""
        runner = Runner({**self.scope, **(changed or {})}, self._functions, self.by_name)
        for name in self.tree.declared("parameters"):
            runner.scope[name] = self._drawn(runner, name, draws)
        with np.errstate(all="ignore"):
            self._transform(runner, draws)
            runner.run(self.tree.block("model"))
        return runner

    def _drawn(self, runner: Runner, name: str, draws: Mapping[str, Array]) -> Value | Unknown:
        declared, uses = self.declared[name], DRAWN | self.bits([name])
        try:
            shape = runner.shape(declared)
        except Unreadable as why:
            return Unknown(why.at(declared), uses)
        if 0 in shape:
            return Value(np.zeros((*shape, 1)), kind_of(declared), uses)
        if name not in draws:
            raise InputError(f"the fit lacks {name}, a parameter of {self.tree.name}")
        if draws[name].shape[1:] != shape:
            raise InputError(
                f"{name} has shape {draws[name].shape[1:]} in the fit, but {shape} in "
                f"{self.tree.name} with these data"
            )
        values = np.ascontiguousarray(np.moveaxis(draws[name], 0, -1), dtype=float)
        return Value(values, kind_of(declared), uses)

    def _transform(self, runner: Runner, draws: Mapping[str, Array]) -> None:
        """Stan's own values serve, unless the block holds densities or copies of the data."""
        names = self.tree.declared("transformed parameters")
        found = {name: self._drawn(runner, name, draws) for name in names if name in draws}
        given = {name: value for name, value in found.items() if isinstance(value, Value)}
        if self._transformed is not None and given.keys() >= self._transformed.keys():
            runner.scope |= found
            for name, uses in self._transformed.items():
                runner.scope[name] = replace(given[name], uses=uses)
            return
        runner.spare, runner.may_ask_stan, runner.control = given, len(given) < len(names), 0
        runner.run(self.tree.block("transformed parameters"))
        runner.spare, runner.may_ask_stan, runner.control = {}, True, None
        runner.tested.clear()
        plain = {}
        for name in names:
            value = runner.scope[name]
            if name not in given or isinstance(value, Unknown) or not value.uses & DRAWN:
                continue
            if value.ids is None and value.logs is None:
                runner.scope[name] = replace(given[name], uses=value.uses)
                plain[name] = value.uses
        if len(plain) == len(names) and not runner.increments:
            self._transformed = plain
