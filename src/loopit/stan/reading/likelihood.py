"""One outcome's observation model, as a program with its data states it."""

from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from typing import Any

import numpy as np

from loopit.base.types import ALL, Array, Floats
from loopit.stan.reading.doubts import cautions, doubtful, refuse_folded
from loopit.stan.reading.expressions import Scope
from loopit.stan.reading.laws import OutcomeLaw, law_of
from loopit.stan.reading.outcomes import choose_outcome, turns_of
from loopit.stan.reading.rows import Sorted
from loopit.stan.reading.running import Bound
from loopit.stan.reading.statements import Turn
from loopit.stan.reading.syntax import Joint, Unreadable
from loopit.stan.reading.values import ALONE, STRIDE, Value

Draws = Mapping[str, Array]
_OWN = (
    "a value of {y} enters its own distribution, so that it has no PIT. The outcome is the first "
    "variable on the left side"
)
_MUTUAL = (
    "its observations predict each other, as in a spatial autoregression, so it need not be the "
    "distribution of one given the others"
)


class Likelihood:
    """``draws`` are any few, from which the form is learnt. ``wanted`` names the outcome.

    ``y`` has the outcome's shape if it is all of one variable, and is otherwise flat. ``nodes`` are
    the statements used, and ``doubts`` others that may belong with them. ``feeds`` says that the
    outcome is a predictor too, and ``plain`` that simulated values can take the place of its own.
    """

    def __init__(self, bound: Bound, draws: Draws, wanted: str | None) -> None:
        self.bound = bound
        self._only: set[Turn] = set()
        self._totalled = False
        self._kept: tuple[Draws, OutcomeLaw, Floats] | None = None
        increments = bound.run(draws).increments
        self.outcome = choose_outcome(bound, increments, wanted)
        found = Sorted(increments, self.outcome, bound.parameters)
        self.nodes, self.doubts = list(found.nodes), doubtful(bound, found)
        law = self._keep(found, draws)
        refuse_folded(bound, found, law)
        self.cautions = cautions(found, law, self._values(law.ids))
        self._turns = turns_of(increments, self.outcome)
        self._typical = int(found.rows[0].ids[0]) if found.rows else -1
        self.ids, self.sides, self.weighted = law.ids, law.sides, law.weights is not None
        self.name = ",".join(self.outcome.names)
        self.branches = any(group.id is not None for group in found.groups.values())
        first = self.variable(self.outcome.names[0])
        self.whole = first.ids is not None and np.array_equal(law.ids, first.ids.ravel())
        self.y = law.y.reshape(first.shape if self.whole and first.shape else -1)
        self.plain = bool((law.ids >= 0).all()) and np.array_equal(self._values(law.ids), law.y)
        parts = [part for row in found.rows for part in row.parts]
        self.families = {part.name for part in parts}
        self.feeds = found.lagged or any(part.uses & self.outcome.uses for part in parts)
        if self.feeds or any(part.residual for part in parts):
            predicts = self._predicts(found, law, draws)
            self.feeds = predicts or (self.feeds and not self._totalled)
            self.plain &= not self._totalled

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": None}

    def variable(self, name: str) -> Value:
        value = self.bound.scope[name]
        assert isinstance(value, Value)
        return value

    def law(self, draws: Draws) -> OutcomeLaw:
        """The last is kept, since a check asks for it several times."""
        if self._kept is None or self._kept[0] is not draws:
            self._kept = None
            self._keep(self._sort(draws), draws)
        assert self._kept is not None
        if not np.array_equal(self._kept[1].y, self.y.ravel()):
            raise Unreadable("its observations change with the parameters", self.nodes[0])
        return self._kept[1]

    def added(self, draws: Draws, some: slice = ALL) -> Floats:
        """What the statements add to the target at some draws, if the law is right."""
        law = self.law(draws)
        assert self._kept is not None
        others = np.broadcast_to(self._kept[2], law.shape[1])[some]
        return law.terms(law.y, ALL, some).log_lik.sum(axis=0) + others

    def _keep(self, found: Sorted, draws: Draws) -> OutcomeLaw:
        def trial(ids: Array, value: float) -> Sorted:
            return self._sort(draws, self.written(ids, value))

        for node in found.failed.keys() & found.nodes.keys():
            raise found.failed[node]
        with np.errstate(all="ignore"):
            law = law_of(found, self._values, trial, len(next(iter(draws.values()))))
            others = [piece.amount() for piece in found.rest if piece.node in found.nodes]
        self._kept = draws, law, sum(others, np.zeros(1))
        return law

    def narrowed(self, index: int, draws: Draws) -> tuple["Likelihood", int]:
        """A quicker one that skips the turns of loops that an observation does not need, if that
        leaves its likelihood at these draws as it is; and the observation's position there."""
        id, few = int(self.ids[index]), {name: values[:4] for name, values in draws.items()}
        if id not in self._turns:
            return copy(self), index
        quick, law = copy(self), self.law(draws)
        quick._only = self._turns[id] | self._turns.get(self._typical, set())
        with suppress(Unreadable):
            part = quick._keep(quick._sort(few), few)
            for place in np.flatnonzero(part.ids == id).tolist():
                own = part.terms(part.y, slice(place, place + 1))
                whole = law.terms(law.y, slice(index, index + 1), slice(4))
                if np.allclose(own.log_lik, whole.log_lik, rtol=1e-9):
                    quick.y = part.y
                    return quick, place
        return copy(self), index  # which keeps its own last law

    def written(self, ids: Array, values: Array | float) -> dict[str, Array]:
        """The outcome's variables, with other values in some elements."""
        changed, values = {}, np.broadcast_to(values, len(ids))
        for name, number in zip(self.outcome.names, self.outcome.numbers, strict=True):
            old, own = self.variable(name), ids // STRIDE == number
            flat = old.data.flatten()
            flat[ids[own] % STRIDE % ALONE] = values[own]
            changed[name] = flat.reshape(old.shape)
        return changed

    def _values(self, ids: Array) -> Floats:
        values = np.full(len(ids), np.nan)
        for name, number in zip(self.outcome.names, self.outcome.numbers, strict=True):
            own = ids // STRIDE == number
            values[own] = self.variable(name).data.ravel()[ids[own] % STRIDE % ALONE]
        return values

    def _sort(self, draws: Draws, changed: Mapping[str, Array] | None = None) -> Sorted:
        scope: Scope = {}
        for name, values in (changed or {}).items():
            old = self.variable(name)
            scope[name] = self.bound.as_data(name, Value(values[..., None], old.kind, old.uses))
        return Sorted(
            self.bound.run(draws, scope, self._only).increments, self.outcome, self.bound.parameters
        )

    def _predicts(self, found: Sorted, law: OutcomeLaw, draws: Draws) -> bool:
        """Whether changing an observation changes the others' laws. Its own must not change."""
        ids = law.ids[law.ids >= 0]
        values, before = self._values(ids), law.terms(law.y, ALL).log_lik
        levels, feeds = np.unique(values), False

        def changing(place: int) -> tuple[Sorted, Array]:
            changed = self.written(ids[[place]], levels[int(values[place] == levels[0])])
            if changed.keys() <= self.bound.tree.declared("data").keys():
                bound = Bound(self.bound.tree, {**self.bound.data, **changed}, self.bound.by_name)
                new = Sorted(bound.run(draws).increments, self.outcome, bound.parameters)
            else:
                new = self._sort(draws, changed)
            other = law_of(new, self._values, _no_trial, law.shape[1])
            if not np.array_equal(other.ids, law.ids):
                raise Unreadable("its observations have changed")
            same = np.isclose(other.terms(law.y, ALL).log_lik, before, equal_nan=True)
            return new, np.asarray(~same.all(axis=1))

        places = {0, len(ids) // 2, len(ids) - 1} if len(levels) > 1 else set()
        try:
            trials = {place: changing(place) for place in places}
            # What every change moves depends on a summary, as when a series starts at mean(y).
            summary = np.all([moved for _, moved in trials.values()], axis=0)
            for place, (new, moved) in trials.items():
                others = set(np.flatnonzero((moved & ~summary)[: len(ids)]).tolist()) - {place}
                if moved[place] and not summary[place]:
                    if others or not _only_trials_differ(found, new):
                        raise Joint(_OWN.format(y=self.name), self.nodes[0])
                    self._totalled = True  # as in binomial(y + failures, p), whose total is fixed
                    continue
                if others and not summary[place] and changing(min(others))[1][place]:
                    raise Joint(_MUTUAL, self.nodes[0])
                feeds |= bool(moved.any())
        except Joint:
            raise
        except Unreadable:
            return True
        return feeds


def _only_trials_differ(first: Sorted, second: Sorted) -> bool:
    old, new = ([part for row in found.rows for part in row.parts] for found in (first, second))
    return len(old) == len(new) and all(
        a.family is not None
        and a.family.parameters[:1] == ("trials",)
        and all(map(np.array_equal, a.arguments[1:], b.arguments[1:]))
        for a, b in zip(old, new, strict=True)
    )


def _no_trial(ids: Array, value: float) -> Sorted:
    raise Unreadable("the outcome has been changed already")
