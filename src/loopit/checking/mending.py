"""Moment matching of a fit's high-k observations, with densities from its Stan program."""

from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import ALL, Array, Floats
from loopit.checking.recipe import Recipe
from loopit.checking.selection import find_role
from loopit.loo.moment_matching import Evaluated, match_moments
from loopit.loo.pits import Pits, log_densities, loo_kind, own_weight, weighted_pit
from loopit.loo.pointwise import Pointwise
from loopit.loo.psis import pareto_k_threshold
from loopit.stan.program import Program

_MARGIN = 0.1  # below the threshold, since k is estimated afresh from the pooled draws
_ENDS = np.zeros(1), np.ones(1)
#: One observation's outputs at the fit's draws, the same at other points, and their meaning.
_Outputs = tuple[Floats, Callable[[Floats], Floats], Callable[[Floats], Pointwise]]


class CannotMend(Exception):
    """Stan cannot evaluate the fit's draws, as when rounding puts them outside their bounds."""


class Mender:
    """Holds what all of a fit's observations share: its draws, unconstrained, and their density."""

    def __init__(self, program: Program, recipe: Recipe, draws: Mapping[str, Array]) -> None:
        self._program, self._recipe, self._draws = program, recipe, draws
        self._names = sorted(recipe.names)
        if not program.embedded:
            raise CannotMend("it needs the embedded Stan, which cannot run this program")
        parameters = {name: draws[name] for name in program.parameters}
        try:
            self._points = program.unconstrain(parameters)
        except RuntimeError as error:
            raise CannotMend(str(error)) from error
        self._log_density = program.log_density(self._points)
        if not (np.isfinite(self._points).all() and np.isfinite(self._log_density).all()):
            raise CannotMend("the log density is not finite at some of the draws")

    def mend(self, loo: Pits, index: int, uniform: float, seed: int) -> None:
        """Replace an observation's entries in ``loo``, if moment matching lowers its k."""
        find = self._by_column if self._recipe.by_column else self._by_terms
        stored, outputs_at, pointwise = find(self._recipe.scope.place(index), seed)

        def log_lik(outputs: Floats) -> Floats:
            """Not validated: a move that makes it infinite is just not taken."""
            fit = pointwise(outputs)
            if fit.log_lik is not None:
                return fit.log_lik[:, 0]
            assert fit.source is not None and fit.y is not None
            return fit.source.terms(fit.y, ALL).log_lik[0]

        start = Evaluated(self._log_density, log_lik(stored), stored)
        some = slice(None, None, max(1, len(stored) // 20))
        again = log_lik(outputs_at(self._points[some]))
        if not np.allclose(again, start.log_lik[some], rtol=0.01, atol=0.05):
            raise CannotMend(
                f"{self._program.path} with these data does not give the fit's log-likelihood "
                f"for {self._recipe.pointwise(self._draws).name(ALL, index)}"
            )

        def evaluate(points: Floats) -> Evaluated | None:
            density = self._program.log_density(points)
            outputs = outputs_at(points)
            outside = np.isneginf(density)
            outputs[outside] = stored[outside]  # any finite values serve: their weight is 0
            new = Evaluated(density, log_lik(outputs), outputs)
            usable = np.isfinite(outputs).all() and np.isfinite(new.log_lik).all()
            return new if usable and outside.mean() < 0.5 else None

        target = pareto_k_threshold(len(stored)) - _MARGIN
        matched = match_moments(self._points, start, evaluate, self._program.log_density, target)
        if matched is None or not matched.pareto_k < loo.pareto_k[index]:
            return
        fit, weights = pointwise(matched.outputs), matched.weights[None]
        try:
            terms = fit.terms(ALL)
            elpd, lpd = log_densities(weights, terms.log_lik)
            own = own_weight(elpd, lpd, fit.draws)
            pit = weighted_pit(fit, ALL, terms, weights, np.array([uniform]), own)
        except InputError:  # the program's CDF fails at the moved draws, so the point stays
            return
        loo.values[loo_kind(fit)][index] = pit[0]
        loo.elpd[index], loo.pareto_k[index] = elpd[0], matched.pareto_k

    def _by_column(self, index: int, seed: int) -> _Outputs:
        """The outputs are the observation's own element of each variable."""
        recipe = self._recipe.for_observation(index)
        columns = [int(_element(self._columns(name)[None], index)[0]) for name in self._names]
        return (
            np.column_stack([_element(self._draws[name], index) for name in self._names]),
            lambda points: self._program.evaluate(points, columns, seed),
            lambda x: recipe.pointwise(dict(zip(self._names, x.T[:, :, None], strict=True))),
        )

    def _by_terms(self, index: int, seed: int) -> _Outputs:
        """The outputs are the observation's log-likelihood, P(Y < y) and P(Y ≤ y)."""
        own = {name: name.rpartition("/")[2] for name in self._names}
        for name in set(own.values()) - self._program.layout.keys():
            raise CannotMend(f"{self._program.path} has no variable like the fit's {name}")
        quick, place = self._recipe.narrowed(index, self._draws)

        def outputs(recipe: Recipe, draws: Mapping[str, Array], row: int) -> Floats:
            assert recipe.y is not None
            source, y = recipe.source(draws), recipe.y.ravel()
            if self._recipe.scope.sides is not None:
                source = self._recipe.scope.alike(index, len(y)).source(source, y)
            terms = source.terms(y, slice(row, row + 1))
            return np.concatenate([terms.log_lik, *map(terms.randomised, _ENDS)]).T

        def at(points: Floats) -> Floats:
            draws = self._program.constrain(points, own.values())
            valid = np.isfinite(draws[min(draws)].reshape(len(points), -1)).all(axis=1)
            found = np.full((len(points), 3), np.nan)
            with suppress(InputError):
                if valid.any():
                    kept = {name: draws[key][valid] for name, key in own.items()}
                    found[valid] = outputs(quick, kept, place)
            return found

        def pointwise(x: Floats) -> Pointwise:
            return Pointwise(len(x), (1,), x[:, :1], cdf=x[:, 2:], cdf_below=x[:, 1:2])

        return outputs(self._recipe, self._draws, index), at, pointwise

    def _columns(self, name: str) -> Array:
        """Where the program outputs a variable of the fit, which ArviZ may have renamed."""
        layout, own = self._program.layout, name.rpartition("/")[2]
        roles = [role for role, used in self._recipe.variables.items() if used == name]
        found = own if own in layout else roles and find_role(roles[0], layout, {}, "the program")
        if not found or layout[found].shape != self._draws[name].shape[1:]:
            raise CannotMend(f"{self._program.path} has no variable like the fit's {name}")
        return layout[found]


def _element(draws: Array, index: int) -> Array:
    """One observation's draws of a variable, which may be a scalar that all of them share."""
    values = np.reshape(draws, (len(draws), -1))
    return values[:, index if values.shape[1] > 1 else 0]
