"""Where the observation model comes from when there is a Stan program.

The program's own log_lik serves, with its cdf or y_rep, if it has them. A family that the user
states is held against the program. Otherwise the likelihood is derived from the program.
"""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from loopit.base.errors import InputError
from loopit.base.types import Array
from loopit.base.validate import warn
from loopit.checking.agreement import doubts_of_outputs, hold_against_program
from loopit.checking.derived import Derived, scale_notes
from loopit.checking.recipe import Recipe
from loopit.checking.selection import select
from loopit.readers.stan_data import left_out, read_data
from loopit.stan.deriving import derive, read_program
from loopit.stan.fit import Fit, FitError, Settings
from loopit.stan.program import Program, Unsupported
from loopit.stan.reading.outcomes import SeveralOutcomes
from loopit.stan.reading.parser import parse_program
from loopit.stan.reading.rewriting import with_generated, without_generated
from loopit.stan.reading.running import Bound
from loopit.stan.reading.syntax import Unreadable
from loopit.stan.reading.values import Value

_OUTPUTS = ("parameters", "transformed parameters", "generated quantities")
_LINES_TO_ADD = """\
To check it, add each observation's distribution given the others, by lines such as these:
  generated quantities {
    vector[N] log_lik, cdf;
    for (n in 1:N) {
      log_lik[n] = normal_lpdf(y[n] | mu[n], sigma);  // log p(y[n] | the parameters, other y)
      cdf[n] = normal_cdf(y[n] | mu[n], sigma);       // for counts also cdf_below, at y[n] - 1
    }
  }"""


@dataclass(frozen=True)
class Route:
    """``confirm`` verifies the recipe once more, at the fit's draws, and ``doubts`` may warn."""

    program: Program
    recipe: Recipe
    confirm: Callable[[Mapping[str, Array]], None] = lambda draws: None
    doubts: Callable[[Mapping[str, Array]], tuple[str, ...]] = lambda draws: ()

    def confirmed(self, draws: Mapping[str, Array]) -> Recipe:
        self.confirm(draws)
        return replace(self.recipe, guesses=(*self.recipe.guesses, *self.doubts(draws)))

    def sample(self, settings: Settings, threads: int) -> tuple[Program, Fit]:
        """Generated quantities that fail are left out, if the recipe can do without them."""
        program = self.program
        try:
            return program, program.sample(settings, threads)
        except FitError as error:
            tree = parse_program(program.path, program.code)
            if "not all finite" not in str(error) or not tree.declared("generated quantities"):
                raise program.failure(error) from error
            code, unused = with_generated(tree, self.recipe.names)
            kept = [name for name in tree.declared("generated quantities") if name not in unused]
        if unused:
            with suppress(FitError):
                program = Program(program.path, program.data, program.seed, code, program.backend)
                fit = program.sample(settings, threads)
                warn(
                    f"Stan fails to compute {' or '.join(unused)} at some draws, so the program "
                    "was sampled without; the check needs no such generated quantity"
                )
                return program, fit
        raise InputError(
            f"{program.path} fails at some draws to compute {' or '.join(kept)}, as when the rate "
            "of an _rng function overflows. Remove its log_lik, cdf and y_rep and any --family, "
            "and the likelihood is derived instead"
        )


class Router:
    """``stored`` has the names in a finished fit, and ``source`` is that fit's own name.

    ``simulate`` asks for a way to replicate the data, and ``cdf`` for the CDF at each draw.
    """

    def __init__(
        self,
        path: Path,
        data: Mapping[str, Any],
        seed: int,
        backend: str,
        stored: Collection[str] | None = None,
        source: str | None = None,
    ) -> None:
        self.path, self.seed, self.backend = path, seed, backend
        self.tree, self.stored, self.source = read_program(path), stored, source or str(path)
        self._given = {k: data[k] for k in self.tree.declared("data") if k in data}
        self.data = read_data(data if stored is None else self._given)
        declared = [name for block in _OUTPUTS for name in self.tree.declared(block)]
        self.names = declared if stored is None else stored

    def load(self, code: str | None) -> Program:
        try:
            return Program(self.path, self.data, self.seed, code, self.backend)
        except InputError as error:
            if cause := left_out(self._given, str(error)):
                raise InputError(f"{error}{cause}") from error
            raise

    @cached_property
    def bare(self) -> Program:
        """The program without its generated quantities."""
        return self.load(
            without_generated(self.tree) if "generated quantities" in self.tree.blocks else None
        )

    @cached_property
    def bound(self) -> Bound:
        return Bound(self.tree, self.data)

    def route(
        self, given: Mapping[str, Any], chosen: Mapping[str, str], simulate: bool, cdf: bool
    ) -> Route:
        """``given`` is the data as the user and the fit name them."""
        self.bare  # noqa: B018  (faults of the data come first)
        if "family" in chosen:
            return self._stated(given, chosen, simulate)
        free = chosen.keys() <= {"y"}
        try:
            recipe = select(self.source, self.names, given, chosen, simulate=simulate)
        except InputError as error:
            if not free:
                raise
            return self._derived_or_advice(chosen.get("y"), error)
        wanted, calls = chosen.get("y"), " ".join(token.text for token in self.tree.tokens)
        if free and cdf and not recipe.has_cdf:
            with suppress(InputError):
                return self._derived(wanted)
        if free and "cdf_below" not in recipe.variables and ("_lccdf" in calls or "_lcdf" in calls):
            with suppress(InputError):
                route = self._derived(wanted or recipe.y_name)
                if isinstance(route.recipe, Derived) and route.recipe.likelihood.sides.any():
                    return route  # the CDF at a censoring limit is no PIT
        try:
            return self._own(self._with_outputs(recipe), recipe)
        except Unsupported as error:
            if self.stored is not None:
                return self._own(self.bare, recipe)
            with suppress(Unreadable):
                if free:
                    return self._derived(wanted)
            raise error from None

    def _own(self, program: Program, recipe: Recipe) -> Route:
        """The route by the program's log_lik, which also serves where its model cannot be read."""

        def doubts(draws: Mapping[str, Array]) -> tuple[str, ...]:
            with suppress(InputError):
                derived = self._derived(recipe.y_name and recipe.y_name.rpartition("/")[2]).recipe
                assert isinstance(derived, Derived)
                return doubts_of_outputs(recipe, derived, draws, self.bare.parameters)
            return ()

        return Route(program, recipe, doubts=doubts)

    def _with_outputs(self, recipe: Recipe) -> Program:
        """The whole program; or if stanli cannot run that, the part that the recipe needs."""
        needed = {name.rpartition("/")[2] for name in recipe.names}
        try:
            program = self.load(None) if "generated quantities" in self.tree.blocks else self.bare
        except Unsupported:
            program = self.load(with_generated(self.tree, needed)[0])
        if program.lacking and self.stored is None and needed - program.layout.keys():
            raise Unsupported(self.path, program.lacking)
        return program

    def _derived(self, wanted: str | None) -> Route:
        likelihood, verifier = derive(self.tree, self.bare, wanted)
        held = {name.removeprefix("posterior/") for name in self.stored or self.bare.layout}
        outputs = frozenset(self.bare.layout.keys() & held | self.bare.parameters.keys())
        recipe = Derived.of(likelihood, outputs)
        return Route(self.bare, recipe, lambda draws: verifier.confirm(likelihood, draws))

    def _derived_or_advice(self, wanted: str | None, instead: InputError) -> Route:
        try:
            return self._derived(wanted)
        except Unreadable as error:
            begun = "has no log_lik" not in str(instead)
            advice = f"Nor do its outputs serve: {instead}" if begun else _LINES_TO_ADD
            raise InputError(f"cannot derive the likelihood. {error}.\n{advice}") from error

    def _stated(self, given: Mapping[str, Any], chosen: Mapping[str, str], simulate: bool) -> Route:
        """A family's bare name, if the program uses that family, has the program's arguments."""
        fixed = {k: v.data[..., 0] for k, v in self.bound.scope.items() if isinstance(v, Value)}
        given = {**{name: fixed[name] for name in self.bound.sources}, **given}
        own: Route | InputError
        try:
            own = self._derived(chosen.get("y"))
        except SeveralOutcomes as error:
            own = self._derived("y") if "y" in given else error
        except InputError as error:
            own = error
        derived = own.recipe if isinstance(own, Route) and isinstance(own.recipe, Derived) else None
        failures = []
        for outcome in [{}, *([{"y": str(derived.y_name)}] if derived else [])]:
            try:
                recipe = select(
                    self.source,
                    self.names,
                    given,
                    {**chosen, **outcome},
                    simulate=simulate,
                    bound=self.bound,
                )
                program = self._with_outputs(recipe)
                hold_against_program(recipe, program, derived, self.bound)
                if "log_lik" in recipe.variables:
                    return self._own(program, recipe)
                return Route(program, replace(recipe, remarks=scale_notes(recipe, self.bound)))
            except InputError as error:
                failures.append(error)
        name = chosen["family"].strip().lower().replace("-", "_")
        if isinstance(own, Route) and derived and derived.likelihood.families == {name}:
            return own
        raise failures[-1 if "has no y" in str(failures[0]) else 0]
