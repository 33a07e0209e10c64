"""How a fit's variables become pointwise log-likelihoods and CDFs or predictive draws."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import ALL, Array, Floats
from loopit.families.censoring import SEEN
from loopit.families.predictive import Predictive
from loopit.families.text import read_family
from loopit.loo.pointwise import Pointwise, Source, check_size, from_arrays, numeric, observed
from loopit.loo.scope import Scope
from loopit.readers.stan_data import plain


@dataclass(frozen=True)
class Recipe:
    """``variables`` names the fit's log_lik, cdf, cdf_below and y_rep, where they are used.

    ``family`` is the user's text. Each of its ``arguments`` is the name of a variable of the fit,
    or a fixed array. ``call`` shows the family with them all, as in "normal(mu, 1)". ``y_chosen``
    says that the user gave or named y, which was not just found by its usual name.
    ``spares`` names by role the variables that serve only to verify the others.
    ``guesses`` warns of those that were taken for want of any other, or that the program belies.
    ``remarks`` are notes for the summary.
    """

    variables: Mapping[str, str]
    y: Floats | None = None
    y_name: str | None = None
    family: str | None = None
    arguments: Sequence[str | Array] = ()
    call: str | None = None
    y_chosen: bool = False
    spares: Mapping[str, str] = field(default_factory=dict)
    guesses: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()
    scope: Scope = field(default_factory=Scope)

    @property
    def names(self) -> set[str]:
        """The variables of the fit that must be read."""
        return {
            name for name in (*self.variables.values(), *self.arguments) if isinstance(name, str)
        }

    @property
    def has_cdf(self) -> bool:
        return self.family is not None or "cdf" in self.variables

    @property
    def by_column(self) -> bool:
        """Whether an observation needs only its own element of each variable."""
        return True

    def pointwise(self, draws: Mapping[str, Array]) -> Pointwise:
        """The pointwise quantities of the observations that are checked."""
        return self.scope.apply(self.whole(draws))

    def whole(self, draws: Mapping[str, Array]) -> Pointwise:
        """Those of all the observations. A family's are computed only as they are asked for."""
        arrays = {role: draws[name] for role, name in self.variables.items()}
        if self.family is None:
            return from_arrays(y=None if self.has_cdf else self.y, **arrays)
        assert self.y is not None
        log_lik = from_arrays(arrays["log_lik"], self.y).log_lik if "log_lik" in arrays else None
        return Pointwise.of(self.source(draws), self.y, log_lik)

    def for_observation(self, index: int) -> "Recipe":
        """The recipe for draws that hold this observation alone."""

        def own(values: Array) -> Array:
            return values.ravel()[[index if values.size > 1 else 0]]

        return replace(
            self,
            y=None if self.y is None else own(self.y),
            scope=self.scope.alike(index, 1),
            arguments=[value if isinstance(value, str) else own(value) for value in self.arguments],
        )

    def narrowed(self, index: int, draws: Mapping[str, Array]) -> tuple["Recipe", int]:
        """A recipe that is quicker for one observation, and that one's position in it."""
        return self, index

    def caution(self) -> None:
        """Warn of what can be told before any sampling."""

    def notes(self) -> tuple[str, ...]:
        return (*self.remarks, *self._censoring_notes())

    def _censoring_notes(self, sides: Array | None = None) -> Iterator[str]:
        """Of the checked observations that are marked, or that the model's ``sides`` censor."""
        known = [x.ravel() != SEEN for x in (self.scope.sides, sides) if x is not None]
        kept = ALL if self.scope.kept is None else self.scope.kept
        if known and (count := np.any(known, axis=0)[kept].sum()):
            yield (
                f"Taken as censored: {count} of the observations. The PIT of each is drawn at "
                "random from the range that its censoring leaves open."
            )

    def beside(self, data: Mapping[str, Any]) -> Mapping[str, Any]:
        """The data, with their values in step with the observations."""
        return data

    def censoring(self, data: Mapping[str, Any]) -> Array | None:
        """Each observation's kind of censoring, flattened, if it is known."""
        if self.family is not None and self.y is not None:
            call = read_family(self.family)
            name = dict(zip(call.family.parameters, call.arguments, strict=True)).get("kind")
            for key in (key for key in data if name in (key, key.rpartition("/")[2])):
                if np.size(data[key]) == self.y.size:
                    return np.ravel(data[key])
        return self.scope.sides

    def refit_code(self, code: str | None) -> str | None:
        """The program for refits, given the one sampled. It raises if none will do."""
        if self.family is not None and "kind" in read_family(self.family).family.parameters:
            raise InputError("--calibrate cannot censor simulated data for --family; leave it out")
        return code

    def replicate(
        self, draws: Mapping[str, Array], draw: int, rng: np.random.Generator
    ) -> dict[str, Any]:
        """What changes in the data, when they are simulated from one posterior draw."""
        assert self.y is not None
        if self.family is None:
            new = draws[self.variables["y_rep"]][draw]
        else:
            source = self.source(draws)
            assert isinstance(source, Predictive)
            new = source.simulate(draw, rng).reshape(self.y.shape)
        return {str(self.y_name): plain(self.scope.restore(new, self.y))}

    def refitted(
        self, data: Mapping[str, Any], code: str | None, draws: Mapping[str, Array]
    ) -> "Recipe":
        """The recipe for a fit to simulated data."""
        return replace(self, y=observed(np.array(data[str(self.y_name)], float), gaps=True))

    def count(self, draws: Mapping[str, Array]) -> int:
        counts = {name: len(np.atleast_1d(draws[name])) for name in sorted(self.names)}
        if len(set(counts.values())) != 1 or 0 in counts.values():
            found = ", ".join(f"{name} has {count}" for name, count in counts.items())
            raise InputError(
                f"the family {self.call} needs variables with equally many draws on their first "
                f"axis, but {found}; values that do not vary by draw belong in the data"
            )
        return max(counts.values())

    def source(self, draws: Mapping[str, Array]) -> Source:
        """The family at each draw."""
        assert self.y is not None and self.family is not None
        shape = (self.count(draws), self.y.size)
        check_size(f"the family {self.call}", shape)
        matrices = []
        for position, argument in enumerate(self.arguments, 1):
            named = isinstance(argument, str)
            name = str(argument) if named else f"argument {position} of the family"
            values = np.atleast_1d(numeric(draws[name] if named else np.array([argument]), name))
            if values[0].size != 1 and values.shape[1:] != self.y.shape:
                raise InputError(
                    f"{name} has shape {values.shape[1:]}, but must be a scalar or have the "
                    f"observations' shape {self.y.shape}"
                    + (f"; of {values.shape}, only the first axis is draws" if named else "")
                )
            matrices.append(values.reshape(len(values), -1).T)
        return Predictive(read_family(self.family).family, *matrices, shape=shape[::-1])
