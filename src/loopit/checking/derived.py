"""The recipe for a program whose own statements give the observation model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import ALL, Array
from loopit.base.validate import warn
from loopit.checking.recipe import Recipe
from loopit.families.censoring import censor_like
from loopit.loo.pointwise import Pointwise, Source, check_size, observed
from loopit.loo.verifying.sample import is_whole
from loopit.readers.stan_data import plain
from loopit.stan.reading.likelihood import Likelihood
from loopit.stan.reading.parser import parse_program
from loopit.stan.reading.rewriting import with_outcome_as_data
from loopit.stan.reading.running import Bound
from loopit.stan.reading.terms import BETWEEN
from loopit.stan.reading.values import ALONE, STRIDE, Value

_SIMULATED = "loopit_simulated"


@dataclass(frozen=True)
class Derived(Recipe):
    """``outputs`` are the parameters and transformed parameters that the fit holds."""

    likelihood: Likelihood = field(kw_only=True)
    outputs: frozenset[str] = field(kw_only=True)

    @staticmethod
    def of(likelihood: Likelihood, outputs: frozenset[str]) -> "Derived":
        y, name = observed(likelihood.y, likelihood.name), likelihood.name
        places: dict[str, list[str]] = {}
        for node in likelihood.nodes:
            own = node.tokens[node.start].file == likelihood.bound.tree.name
            places.setdefault(f"line {node.line}" if own else node.place, []).append(node.quoted)
        call = "; ".join(f"{place}: {', '.join(texts)}" for place, texts in places.items())
        return Derived({}, y, name, call=call, likelihood=likelihood, outputs=outputs)

    @property
    def names(self) -> set[str]:
        return set(self.outputs)

    @property
    def has_cdf(self) -> bool:
        return True

    @property
    def by_column(self) -> bool:
        return False

    def source(self, draws: Mapping[str, Array]) -> Source:
        assert self.y is not None
        check_size(str(self.y_name), (len(draws[min(self.outputs)]), self.y.size))
        return self.likelihood.law(draws)

    def whole(self, draws: Mapping[str, Array]) -> Pointwise:
        assert self.y is not None
        return Pointwise.of(self.source(draws), self.y)

    def narrowed(self, index: int, draws: Mapping[str, Array]) -> tuple[Recipe, int]:
        likelihood, place = self.likelihood.narrowed(index, draws)
        return replace(self, y=likelihood.y, likelihood=likelihood), place

    def caution(self) -> None:
        found, name = self.likelihood, self.y_name
        if found.feeds:
            warn(
                f"{name} also enters the predictions of other observations. Each PIT is thus of "
                "one observation given the observed values of those that predict it, as in a "
                "one-step forecast, and leaving it out removes its own density but not its part "
                "as a predictor. The check says nothing of forecasts further ahead"
            )
        for node in found.doubts:
            warn(
                f"{node.place}: {node.quoted} was taken to be no part of the distribution of "
                f"{name}; if it is one, such as a truncation's constant, the PITs are wrong"
            )

    def notes(self) -> tuple[str, ...]:
        found = self.likelihood
        notes = list(scale_notes(self, found.bound, found.ids >= 0))
        notes += self._censoring_notes(found.sides)
        if found.weighted:
            notes.append(
                "The likelihood has weights. Each observation has one PIT, of the unweighted "
                "family, and is left out with all of its weight."
            )
        if not found.whole:
            notes.append(
                f"Observations are numbered among the {found.y.size} that the likelihood uses: "
                f"those of {' and then '.join(found.outcome.names)} in order"
                + (", and then the other censored ones." if (found.ids < 0).any() else ".")
            )
        return tuple(notes)

    def beside(self, data: Mapping[str, Any]) -> Mapping[str, Any]:
        found = self.likelihood
        made = {
            name: value.data[..., 0]
            for name, value in found.bound.scope.items()
            if isinstance(value, Value) and name in found.bound.sources
        }
        data, outcome = {**made, **data}, found.variable(found.outcome.names[0])
        if found.whole or len(found.outcome.names) > 1 or (found.ids < 0).any():
            return data

        def used(values: Any) -> Any:
            array, depth = np.asarray(values, dtype=object), len(outcome.shape)
            if array.shape[:depth] != outcome.shape:
                return values
            places = found.ids % STRIDE % ALONE
            if depth == array.ndim == 1 and hasattr(values, "dtype"):  # keeps categories and masks
                return getattr(values, "iloc", values)[places]
            return array.reshape(outcome.size, *array.shape[depth:])[places].tolist()

        return {name: used(values) for name, values in data.items()}

    def censoring(self, data: Mapping[str, Any]) -> Array | None:
        return self.likelihood.sides if self.likelihood.sides.any() else self.scope.sides

    def refit_code(self, code: str | None) -> str | None:
        found, name = self.likelihood, self.y_name
        made = [own for own in found.outcome.names if own in found.bound.sources]
        reasons = {
            f"{name} also enters other observations' predictions": found.feeds,
            f"its likelihood is of a function of {name}, or of other data too": not found.plain,
            "where other outcomes would fall among its intervals is unknown": BETWEEN
            in found.sides,
            f"no variable tells which values of {name} are censored": found.sides.any()
            and not (found.branches or self._flag()),
            "its outcomes are transformed data, and more than one": made
            and len(found.outcome.names) > 1,
        }
        for reason in (reason for reason, holds in reasons.items() if holds):
            raise InputError(f"--calibrate cannot simulate new data for this program: {reason}")
        if not made:
            return code
        return with_outcome_as_data(
            found.bound.tree, made[0], _SIMULATED, found.variable(made[0]).shape
        )

    def _flag(self) -> tuple[str, dict[int, float]] | None:
        """The variable that tells the censoring, and its value for each kind."""
        found = self.likelihood
        read = (
            found.bound.tree.block("model").names()
            | found.bound.tree.block("transformed data").names()
        )
        for name in sorted(read & found.bound.data.keys() - {*found.outcome.names}):
            value = found.bound.scope.get(name)
            if found.whole and isinstance(value, Value) and value.shape == found.y.shape:
                pairs = set(zip(found.sides.tolist(), value.data.ravel().tolist(), strict=True))
                if len(pairs) == len(dict(pairs)) == len(set(dict(pairs).values())):
                    return name, dict(pairs)
        return None

    def replicate(
        self, draws: Mapping[str, Array], draw: int, rng: np.random.Generator
    ) -> dict[str, Any]:
        found = self.likelihood
        y, changes = self.scope.restore(found.law(draws).simulate(draw, rng), found.y), {}
        if found.sides.any():
            y, sides = censor_like(y, found.y.ravel(), found.sides, rng)
            if flag := self._flag():
                changes[flag[0]] = np.reshape([flag[1][side] for side in sides], found.y.shape)
        for name, values in found.written(found.ids, y).items():
            changes[_SIMULATED if name in found.bound.sources else name] = values
        return {name: plain(values) for name, values in changes.items()}

    def refitted(
        self, data: Mapping[str, Any], code: str | None, draws: Mapping[str, Array]
    ) -> Recipe:
        old = self.likelihood.bound
        tree = parse_program(Path(old.tree.name), code) if _SIMULATED in data else old.tree
        found = Likelihood(Bound(tree, data, old.by_name), draws, self.likelihood.name)
        if found.y.shape != self.likelihood.y.shape:
            raise InputError("the program does not take every simulated value as an observation")
        return replace(self, y=observed(found.y, "the simulated y"), likelihood=found)


def scale_notes(recipe: Recipe, bound: Bound, own: Array | slice = ALL) -> tuple[str, ...]:
    """A note, if the recipe's ``own`` observations are a continuous function of the data."""
    assert recipe.y is not None
    names = str(recipe.y_name).split(",")
    for _ in bound.sources:  # transformed data may be made from others
        names = sorted({first for name in names for first in bound.sources.get(name, [name])})
    data = [value.data.ravel() for x in names if isinstance(value := bound.scope.get(x), Value)]
    y = recipe.y.ravel()[own]
    y = y[np.isfinite(y)]
    if not data or is_whole(y) or np.isin(y, np.hstack(data)).all():
        return ()
    return (
        f"The outcome is a function of {' and '.join(names)}, and elpd_loo is on its scale, with "
        "no Jacobian. Do not compare it with that of a model on another scale.",
    )
