"""Hierarchical models in a check: when to integrate their effects out, and leaving out groups."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from loopit.base.arrays import ALL, Array
from loopit.checking.blocks import is_large
from loopit.checking.covariates import Covariates, covariates_of_fit
from loopit.checking.observation_models import Draws, ObservationModel, ProgramLikelihood, base_name
from loopit.checking.options import Options
from loopit.errors import InputError, LoopitWarning, UntrustedWarning, warn
from loopit.fit import Fit
from loopit.loo.null_distribution import MIN_OBSERVATIONS
from loopit.loo.pits import high_pareto_k
from loopit.loo.pointwise import Pointwise
from loopit.stan.effects import IntegrationError, Posterior
from loopit.stan.integration import (
    Integrated,
    SlowIntegrationError,
    integrate_groups,
    integrate_observations,
)
from loopit.stan.program import Program
from loopit.stan.reading.likelihood import read_likelihood
from loopit.stan.syntax import without_generated
from loopit.uniformity.monte_carlo import Covariate

_COMPARED_DRAWS = slice(8)


@dataclass(frozen=True)
class Integrator:
    """Integrates out the effects of a fit that has its program."""

    program: Program
    model: ObservationModel
    draws: Draws
    pointwise: Pointwise
    options: Options

    def __call__(self) -> Integrated:
        options, mask = self.options, self.model.mask
        found = integrate_observations(self._posterior(), options.progress, bool(options.integrate))
        pointwise, conditional = mask.apply(found.pointwise), mask.apply(found.conditional)
        group = found.group[ALL if mask.kept is None else mask.kept]
        return Integrated(pointwise, conditional, group, found.note)

    def groups(self, group: Array, rng: np.random.Generator) -> tuple[Pointwise, str]:
        return integrate_groups(self._posterior(), group, rng, self.options.progress)

    def _posterior(self) -> Posterior:
        """The model block is what can be integrated, so a fit's own log_lik must be the same."""
        program, model = self.program, self.model
        if isinstance(model, ProgramLikelihood):
            return Posterior(program, model.likelihood, self.draws)
        bare = Program(program.path, program.data, program.seed, without_generated(program.tree))
        likelihood = read_likelihood(program.tree, bare, model.y_name and base_name(model.y_name))
        few = likelihood.distribution({k: self.draws[k][_COMPARED_DRAWS] for k in bare.parameters})
        if likelihood.y.shape == (self.pointwise.full_shape or self.pointwise.shape):
            read = model.mask.apply(Pointwise.of(few, likelihood.y)).terms(ALL).log_lik
            own = self.pointwise.terms(ALL, _COMPARED_DRAWS).log_lik
            if np.allclose(read, own, rtol=0.01, atol=0.05):
                return Posterior(bare, likelihood, self.draws)
        raise InputError("the fit's log-likelihood is not that of the program's model block")


def integrate(fit: Fit, options: Options) -> Fit:
    """The fit, with its effects integrated out if that is called for and possible.

    Where it has no group effects, the usual limit on trust holds for any high Pareto k.
    """
    draws, forced = fit.pointwise.draws, options.integrate
    if fit.integrator is None or forced is False or options.method in ("spp", "upc"):
        return fit
    if not (forced or high_pareto_k(fit.psis.pareto_k, draws).size):
        return fit
    try:
        if not forced and is_large(draws, fit.pointwise.n):
            raise InputError("so large a fit needs integrate=True, and much time and memory")
        return replace(fit, integrated=fit.integrator())
    except InputError as error:
        if forced:
            raise InputError(f"integrate=True is not possible, since {error}") from error
        if high_pareto_k(fit.loo.pareto_k, draws).size:
            decides = options.method == "loo" and not options.calibrate
            has_effects = isinstance(error, IntegrationError)
            remedy = "Refit without those observations"
            if isinstance(error, SlowIntegrationError):
                remedy = "Ask for it with integrate=True"
            warn(
                f"Pareto k stays high, and no effects were integrated out, since {error}. "
                f'{remedy}, or use method="spp"',
                UntrustedWarning if decides and has_effects else LoopitWarning,
            )
        return fit


def find_groups(
    data: Mapping[str, Any],
    model: ObservationModel,
    options: Options,
    shape: tuple[int, ...] | None = None,
) -> Covariate | None:
    """The variable whose groups are left out. It is found as by `covariates_of_fit`."""
    found = covariates_of_fit(data, model, options, shape, "leave_out")
    groups = next(iter(found.variables.values()), None)
    if groups and not MIN_OBSERVATIONS <= len(groups.values) < len(groups.codes):
        raise InputError(
            f'leave_out="{groups.name}" makes {len(groups.values)} groups, but a check needs at '
            f"least {MIN_OBSERVATIONS}, and some that have several observations"
        )
    return groups


def leave_out(
    fit: Fit, groups: Covariate, against: Covariates, options: Options
) -> tuple[Fit, Covariates, str]:
    """The fit and the covariates with one observation for each group, and a note that says so."""
    first, variables = np.unique(groups.codes, return_index=True)[1], {}
    for name, variable in against.variables.items():
        if (variable.codes != variable.codes[first][groups.codes]).any():
            raise InputError(f'against="{name}": it must have one value for each {groups.name}')
        variables[name] = replace(variable, codes=variable.codes[first])
    fit, integrated = fit.leave_out(groups.codes, options.streams.rng("groups"))
    if len(high_pareto_k(fit.loo.pareto_k, fit.pointwise.draws)) > len(first) / 10:
        warn(f"Pareto k is high for over a tenth of the groups. {integrated}", UntrustedWarning)
    order = ", ".join(str(value).removesuffix(".0") for value in groups.values[:3])
    note = (
        f"Each of the {len(first)} groups of {groups.name} was left out whole. Its PIT is that of "
        "its mean among new groups like it, and its elpd is that of all its observations. Here a "
        f"group counts as one observation, in the order {order} and so on. {integrated}"
    )
    return fit, Covariates(variables, {}), note


def notes(fit: Fit) -> list[str]:
    """What was integrated out; and, if parameters are indexed by groups, what LOO does not test."""
    if not isinstance(fit.integrator, Integrator):
        return []
    program, names = fit.integrator.program, set()
    tree = program.tree
    known = tree.declared("data", "transformed data")
    for block in ("functions", "transformed parameters", "model"):
        for node in tree.block(block).walk():
            if node.kind == "index" and node.items[0].names() - known.keys():
                names |= {name for index in node.items[1:] for name in index.names()}
    n = np.prod(fit.pointwise.full_shape or fit.pointwise.shape)
    indices = {k: x for k, x in program.data.items() if k in names and np.size(x) == n}
    factors = [name for name, x in indices.items() if MIN_OBSERVATIONS <= len(np.unique(x)) < n]
    options = " or ".join(f'leave_out="{name}"' for name in factors)
    note = (
        "Each observation is predicted with the help of the rest of its group, so this check does "
        f"not test the distribution of the groups' effects. For that, use {options}."
    )
    return ([fit.integrated.note] if fit.integrated else []) + ([note] if factors else [])
