"""Log densities that are kept as they were written, and computed only if they must be."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from loopit.base.types import Array, Floats
from loopit.families.censoring import censored
from loopit.families.family import Family
from loopit.families.forms import truncated
from loopit.stan.reading.syntax import Node, Unreadable
from loopit.stan.reading.values import Value

#: What a density function gives: the density at y, or the chance of Y ≤ y, Y > y or y < Y ≤ end.
SEEN, BELOW, ABOVE, BETWEEN = 0, -1, 1, 2


@dataclass(frozen=True, slots=True, eq=False)
class Density:
    """A call such as ``normal_lpdf(at | ...)``, for ``n`` elements.

    ``at``, the arguments and the bounds are (n or 1) × (draws or 1). ``uses`` is of the arguments
    alone. Without a ``family``, ``problem`` says why the call cannot be computed. A ``residual``
    was written as y - shift, and ``uses`` then lacks the data behind the shift.
    """

    node: Node
    name: str
    side: int
    at: Value
    uses: int
    n: int = 1
    family: Family | None = None
    arguments: tuple[Array, ...] = ()
    problem: Unreadable | None = None
    end: Array | None = None
    lower: Array | None = None
    upper: Array | None = None
    residual: bool = False

    def only(self, kept: Array) -> "Density":
        """Of some elements."""

        def part(values: Any) -> Any:
            return values if values is None or len(values) != self.n else values[kept]

        at = {name: part(getattr(self.at, name)) for name in ("data", "ids", "seen")}
        own = {name: part(getattr(self, name)) for name in ("end", "lower", "upper")}
        own |= {"at": replace(self.at, **at), "arguments": tuple(map(part, self.arguments))}
        return replace(self, n=int(kept.sum()), **own)

    @property
    def truncation(self) -> list[Array]:
        if self.lower is None and self.upper is None:
            return []
        return [_or(self.lower, -np.inf), _or(self.upper, np.inf)]

    @property
    def censoring(self) -> list[Array]:
        return [] if self.side == SEEN else [_or(None, self.side), _or(self.end, np.inf)]

    def base(self) -> Family:
        """The family with its truncation."""
        if self.family is None:
            assert self.problem is not None
            raise self.problem
        return truncated(self.family) if self.truncation else self.family


def _or(values: Array | None, default: float) -> Array:
    return np.full((1, 1), float(default)) if values is None else values


@dataclass(frozen=True, slots=True, eq=False)
class Sum:
    """Log densities, each with a weight."""

    parts: tuple[tuple[float, "Log"], ...]


@dataclass(frozen=True, slots=True, eq=False)
class Mixed:
    """The logarithm of a sum of exponentials."""

    node: Node
    parts: tuple[Value, ...]
    depth: int


@dataclass(frozen=True, slots=True, eq=False)
class Own:
    """What the program's own density function gave for one element of the data."""

    node: Node
    id: int
    value: Value


Log = Density | Sum | Mixed | Own
Atom = Density | Mixed | Own


def atoms(log: Log | None) -> Iterator[tuple[float, Atom]]:
    """The terms of a sum in order, with their weights. Those of weight zero are left out."""
    pending: list[tuple[float, Log | None]] = [(1.0, log)]
    while pending:
        weight, log = pending.pop()
        if isinstance(log, Sum):
            pending += [(weight * own, part) for own, part in reversed(log.parts)]
        elif log is not None and weight:
            yield weight, log


def inner(value: Value) -> list[tuple[float, Atom]]:
    logs = () if value.logs is None else value.logs.flat
    return [pair for log in logs for pair in atoms(log)]


def densities(atom: Atom) -> Iterator[Density]:
    """All those within a term."""
    if isinstance(atom, Density):
        yield atom
        return
    for value in atom.parts if isinstance(atom, Mixed) else [atom.value]:
        for _, part in inner(value):
            yield from densities(part)


def all_uses(found: Atom | Value) -> int:
    """The variables behind a term, or behind a value and its terms."""
    if isinstance(found, Density):
        return found.uses | found.at.uses
    if isinstance(found, Value):
        return reduce(or_, (all_uses(atom) for _, atom in inner(found)), found.uses)
    return reduce(or_, map(all_uses, found.parts if isinstance(found, Mixed) else [found.value]))


def log_density(family: Family, arguments: list[Array], at: Array, n: int) -> Floats:
    """Elements × draws."""
    shape = n, max(values.shape[1] for values in (at, *arguments))
    y, given = np.broadcast_to(at, (n, at.shape[1])) * 1.0, [values * 1.0 for values in arguments]
    with np.errstate(all="ignore"):
        seen = not family.is_censored(given)
        values = family.log_density(y, given) if seen else family.terms(y, given).log_lik
    return np.broadcast_to(values, shape)


def amount(weight: float, atom: Atom) -> Floats:
    """A term's value at each draw."""
    if isinstance(atom, Own):
        return weight * computed(atom.value).data
    if isinstance(atom, Mixed):
        return weight * reduce(np.logaddexp, (computed(part).data for part in atom.parts))
    family = atom.base() if atom.side == SEEN else censored(atom.base())
    arguments = [*atom.arguments, *atom.truncation, *atom.censoring]
    return weight * log_density(family, arguments, atom.at.data, atom.n).sum(axis=0)


def computed(value: Value) -> Value:
    """The value as plain numbers."""
    if value.logs is None:
        return value
    rows, uses = list(value.flat().astype(float)), value.uses
    for place, log in enumerate(value.logs.flat):
        for weight, atom in atoms(log):
            rows[place], uses = rows[place] + amount(weight, atom), uses | all_uses(atom)
    data = np.array(np.broadcast_arrays(*rows)).reshape(*value.shape, -1) if rows else value.data
    return Value(data, value.kind, uses)
