"""Deriving a program's likelihood, and verifying it against Stan's own log density."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import Array, Floats
from loopit.stan import embedded
from loopit.stan.program import Program
from loopit.stan.reading.densities import family_named, split_name
from loopit.stan.reading.likelihood import Likelihood
from loopit.stan.reading.parser import parse_program
from loopit.stan.reading.rewriting import without_generated
from loopit.stan.reading.running import Bound
from loopit.stan.reading.syntax import Node, Tree, Unreadable
from loopit.stan.reading.tokens import Malformed

_POSTERIOR_DRAWS = 8


def read_program(path: Path) -> Tree:
    """Where the text is not Stan, the error is that of Stan's compiler if it has one."""
    try:
        tree = parse_program(path)
    except Malformed:
        embedded.compile_program(path)
        raise
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    embedded.compile_program(path)
    return tree


class Verifier:
    """What some statements add to the log density: the program's, less that without them."""

    def __init__(self, program: Program, tree: Tree, statements: Iterable[Node]) -> None:
        self.program = program
        self._excess = program.excess(without_generated(tree, statements))

    def agrees(self, draws: Mapping[str, Array], added: Floats) -> bool | None:
        """Up to the constant that ``~`` drops. None if too few draws have a finite density."""
        stan = self._excess(draws)
        usable = np.isfinite(stan) & (np.abs(stan) < 1e12)
        if usable.sum() < 3:
            return None
        stan, added = stan[usable], np.broadcast_to(added, usable.shape)[usable]
        typical = np.argsort(np.abs(stan))[0]
        with np.errstate(invalid="ignore"):
            error = np.abs(added - stan - (added - stan)[typical])
        return bool(np.all(error <= 1e-5 + 1e-7 * (np.abs(stan) + np.abs(added[typical]))))

    def at_posterior(self, draws: Mapping[str, Array]) -> dict[str, Floats] | None:
        """All outputs at a few of a fit's draws, as Stan computes them; None if it cannot."""
        program = self.program
        size = len(draws[next(iter(program.parameters))])
        some = np.linspace(0, size - 1, min(size, _POSTERIOR_DRAWS)).astype(int)
        with suppress(RuntimeError):
            if program.embedded:
                points = program.unconstrain({k: draws[k][some] for k in program.parameters})
                return program.constrain(points, program.layout) | {"draw__": some}
        return None


def mismatch(likelihood: Likelihood) -> Unreadable:
    reason = "what loopit reads there does not give the program's own log density"
    return Unreadable(reason, likelihood.nodes[0])


def derive(tree: Tree, program: Program, wanted: str | None) -> tuple[Likelihood, Verifier]:
    """A function with a family's name is first taken for that family, and failing that is read."""
    if any(family_named(split_name(name)[0]) for name in tree.functions()):
        with suppress(Unreadable):
            return _verified(Bound(tree, program.data, by_name=True), program, wanted)
    return _verified(Bound(tree, program.data, by_name=False), program, wanted)


def _verified(bound: Bound, program: Program, wanted: str | None) -> tuple[Likelihood, Verifier]:
    draws = program.trial_draws
    likelihood = Likelihood(bound, draws, wanted)
    verifier = Verifier(program, bound.tree, likelihood.nodes)
    if not verifier.agrees(draws, likelihood.added(draws)):
        raise mismatch(likelihood)
    return likelihood, verifier
