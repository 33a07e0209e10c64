"""The recipe for a family whose arguments are expressions, or vectors."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import Array
from loopit.checking.recipe import Recipe
from loopit.families.predictive import Predictive
from loopit.families.text import read_family
from loopit.loo.pointwise import check_size, numeric
from loopit.stan.reading.densities import as_argument
from loopit.stan.reading.parser import parse_expression
from loopit.stan.reading.running import Bound
from loopit.stan.reading.statements import Runner, kind_of
from loopit.stan.reading.syntax import Node, Unreadable
from loopit.stan.reading.terms import computed
from loopit.stan.reading.values import DRAWN, Value, constant

_INFINITY = {"inf": constant(np.inf)}


@dataclass(frozen=True)
class Stated(Recipe):
    """``drawn`` gives the fit's variable for each name that it holds, and ``data`` the others.

    With the program, ``bound``, its transformed data and the model block's variables serve too.
    """

    drawn: Mapping[str, str] = field(kw_only=True)
    data: Mapping[str, Any] = field(kw_only=True)
    bound: Bound | None = field(kw_only=True)

    @staticmethod
    def of(
        recipe: Recipe, names: Collection[str], data: Mapping[str, Any], bound: Bound | None
    ) -> "Stated":
        """``recipe`` has the family and y."""
        assert recipe.family is not None
        held = {name.rpartition("/")[2]: name for name in names}
        held |= {name.partition("/")[2]: name for name in names if name.startswith("posterior/")}
        given = {name.rpartition("/")[2]: values for name, values in data.items()}
        known = {*held, *given, *_INFINITY}
        if bound is not None:
            known |= bound.declared.keys() | bound.tree.block("model").assigned()
        used = set().union(*(node.names() for node in _expressions(recipe.family)))
        for name in sorted(used - known):
            raise InputError(
                f"the family's argument {name!r} is not a number, nor a variable of the fit or "
                f"its data. Variables found: {', '.join(sorted(known - {*_INFINITY})[:40])}"
            )
        if bound is not None and used - {*held, *bound.scope, *given, *_INFINITY}:
            used |= bound.declared.keys()
        drawn = {name: held[name] for name in sorted(used) if name in held}
        if not drawn:
            raise InputError(
                f"the family {recipe.call} has only numbers and data as arguments, so it uses no "
                "posterior draws; name at least one variable of the fit"
            )
        fixed = {name: given[name] for name in used - drawn.keys() if name in given}
        return Stated(**vars(recipe), drawn=drawn, data=fixed, bound=bound)

    @property
    def names(self) -> set[str]:
        return {*self.variables.values(), *self.drawn.values()}

    @property
    def by_column(self) -> bool:
        return False

    def source(self, draws: Mapping[str, Array]) -> Predictive:
        assert self.y is not None and self.family is not None
        family, shape = read_family(self.family).family, (self.y.size, self.count(draws))
        check_size(f"the family {self.call}", shape[::-1])
        runner, arguments = self._runner({k: draws[name] for k, name in self.drawn.items()}), []
        for position, node in enumerate(_expressions(self.family)):
            try:
                with np.errstate(all="ignore"):
                    value = computed(runner.value(node))
            except (ValueError, TypeError, IndexError, RecursionError) as error:
                reason = error.reason if isinstance(error, Unreadable) else error
                raise InputError(f"in the family, {node.quoted} fails: {reason}") from error
            vector = position in family.vectors
            own = value.shape[: len(value.shape) - vector]
            if own != self.y.shape and np.prod(own) != 1:
                raise InputError(
                    f"{node.text} has shape {value.shape}, but must be a "
                    f"{'vector' if vector else 'scalar'} or have the observations' shape "
                    f"{self.y.shape}"
                )
            arguments.append(as_argument(value, vector))
        return Predictive(family, *arguments, shape=shape)

    def _runner(self, draws: Mapping[str, Array]) -> Runner:
        assert self.family is not None
        bound, runner = self.bound, Runner({}, {}, True)
        used = set().union(*(node.names() for node in _expressions(self.family)))
        declared: dict[str, Node] = {}
        if bound is not None:
            local = used - {*draws, *bound.scope, *self.data, *_INFINITY}
            runner = (
                bound.run(draws) if local else Runner({**bound.scope}, bound.tree.functions(), True)
            )
            declared = bound.declared | bound.tree.declared("generated quantities")
        for name in used - runner.scope.keys():
            if name in draws:
                value = Value(np.moveaxis(numeric(draws[name], name), 0, -1) * 1.0, uses=DRAWN)
            else:
                value = (
                    constant(numeric(self.data[name], name) * 1.0)
                    if name in self.data
                    else _INFINITY[name]
                )
            guessed = ("", "vector", "matrix")[min(len(value.shape), 2)]
            runner.scope[name] = replace(
                value, kind=kind_of(declared[name].items[0]) if name in declared else guessed
            )
        return runner

    def refitted(
        self, data: Mapping[str, Any], code: str | None, draws: Mapping[str, Array]
    ) -> Recipe:
        bound = self.bound and Bound(self.bound.tree, data)
        own = {name: data[name] for name in self.data}
        return replace(self, y=super().refitted(data, code, draws).y, data=own, bound=bound)


def _expressions(family: str) -> list[Node]:
    return [parse_expression(text, "the family") for text in read_family(family).arguments]
