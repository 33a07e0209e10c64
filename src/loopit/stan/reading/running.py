"""A program with its data, whose model block can be run at any draws."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import Array
from loopit.stan.reading import outside
from loopit.stan.reading.expressions import Scope
from loopit.stan.reading.statements import Runner, Turn, kind_of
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
            self.scope[name] = self._load(runner, declared)
        runner.control = 0
        with np.errstate(all="ignore"):
            runner.run(tree.block("transformed data"))
        for name in self.scope.keys() - {
            *tree.declared("data"),
            *tree.declared("transformed data"),
        }:
            del self.scope[name]  # a local variable, whose name a parameter may have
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
        return replace(value, uses=value.uses | self.bits([name]), ids=ids, seen=seen, owned=False)

    def _load(self, runner: Runner, declared: Node) -> Value | Unknown:
        def make(name: str, blank: Value) -> Value:
            given: Any = self.data
            for part in name.split("."):
                given = given.get(part, [])
            values = np.array(given, dtype=float).reshape(blank.data.shape)
            return replace(blank, data=values.astype(blank.data.dtype))

        try:
            value = runner.built(declared.items[0], declared.name, make)
        except (ValueError, TypeError) as error:
            why = error if isinstance(error, Unreadable) else Unreadable("the data do not fit it")
            return Unknown(why.at(declared), self.bits([declared.name]))
        return self.as_data(declared.name, value)

    def run(
        self, draws: Mapping[str, Array], changed: Scope | None = None, only: Collection[Turn] = ()
    ) -> Runner:
        """``draws`` has the parameters and perhaps the transformed ones, with draws first."""
        runner = Runner({**self.scope, **(changed or {})}, self._functions, self.by_name)
        for name in self.tree.declared("parameters"):
            runner.scope[name] = self._drawn(runner, name, draws)
        with np.errstate(all="ignore"):
            self._transform(runner, draws)
            runner.spare, runner.only = partial(self._local, draws), only
            runner.run(self.tree.block("model"))
        return runner

    def _local(self, draws: Mapping[str, Array], name: str) -> Value | None:
        declared = self.tree.declared("model").get(name)
        if declared is None or declared.items[0].name == "int":
            return None
        if (found := outside.local(self.tree, self.data, draws, name)) is None:
            return None
        return Value(np.moveaxis(found, 0, -1), kind_of(declared.items[0]), DRAWN)

    def _drawn(self, runner: Runner, name: str, draws: Mapping[str, Array]) -> Value | Unknown:
        declared, uses = self.declared[name], DRAWN | self.bits([name])

        def make(part: str, blank: Value) -> Value:
            if not blank.size:
                return replace(blank, uses=uses)
            if part not in draws:
                raise InputError(f"the fit lacks {part}, a parameter of {self.tree.name}")
            if draws[part].shape[1:] != blank.shape:
                raise InputError(
                    f"{part} has shape {draws[part].shape[1:]} in the fit, but {blank.shape} in "
                    f"{self.tree.name} with these data"
                )
            values = np.ascontiguousarray(np.moveaxis(draws[part], 0, -1), dtype=float)
            return Value(values, blank.kind, uses)

        try:
            return runner.built(declared.items[0], name, make)
        except Unreadable as why:
            return Unknown(why.at(declared), uses)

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
        runner.spare, runner.may_ask_stan, runner.control = given.get, len(given) < len(names), 0
        runner.run(self.tree.block("transformed parameters"))
        runner.may_ask_stan, runner.control = True, None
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
