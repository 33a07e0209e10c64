"""Sorting what a program adds to the target into one outcome's observations, and the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from loopit.base.types import Array, Floats
from loopit.stan.reading.densities import same_law
from loopit.stan.reading.outcomes import Outcome
from loopit.stan.reading.statements import Increment
from loopit.stan.reading.syntax import Node, Unreadable
from loopit.stan.reading.terms import (
    ABOVE,
    BELOW,
    BETWEEN,
    SEEN,
    Atom,
    Density,
    Mixed,
    Own,
    all_uses,
    amount,
    densities,
    inner,
)
from loopit.stan.reading.values import ALONE, DRAWN, STRIDE, Unknown, Value


@dataclass
class Piece:
    """A term or a plain number, as a statement added it."""

    node: Node
    weight: float
    part: Atom | Value

    def amount(self) -> Floats:
        if isinstance(self.part, Value):
            return self.weight * self.part.data
        return amount(self.weight, self.part)

    @property
    def uses(self) -> int:
        return all_uses(self.part)


@dataclass
class Row:
    """Observations with one density; or one with a mixture, whose log weights are ``shares``.

    ``factor`` is what else was added for an observation, as for a hurdle. An id of -1 is that of
    a censored observation which the outcome's variable does not hold.
    """

    node: Node
    ids: Array
    parts: list[Density]
    shares: list[Floats]
    weight: float
    factor: list[Piece] = field(default_factory=list)


@dataclass
class Group:
    """What was added for the element ``id`` under a condition on it, or else by one statement."""

    id: int | None
    pieces: list[Piece] = field(default_factory=list)
    scale: float = 1.0


class Sorted:
    """``rows`` are the observations with a family, and ``bare`` those with just a number.

    ``rest`` is all else. ``nodes`` are the statements that took part. ``lagged`` says that the
    density of one observation is under a condition on another.
    """

    def __init__(self, increments: Sequence[Increment], outcome: Outcome, parameters: int) -> None:
        self.outcome, self.parameters = outcome, parameters
        self.rows: list[Row] = []
        self.bare: dict[int, Group] = {}
        self.rest: list[Piece] = []
        self.nodes: dict[Node, None] = {}
        self.failed: dict[Node, Unreadable] = {}
        self.groups: dict[int, Group] = {}
        self.lagged = False
        for increment in increments:
            self._gather(increment)
        found = [d for g in self.groups.values() for p in g.pieces for d in _densities(p)]
        #: The families of the outcome, each with the parameters that it depends on.
        self.laws = {(d.name, d.uses & parameters) for d in found if self.own(d)}
        #: The other outcomes' numbers, each with such parameters.
        self.rivals = {_rival(d, parameters) for d in found if d.side == SEEN and not self.own(d)}
        self.rivals.discard(None)
        for group in self.groups.values():
            self._sort(group)

    def _gather(self, increment: Increment) -> None:
        if isinstance(increment.value, Unknown):
            if increment.value.uses & self.outcome.uses:
                raise increment.value.why
            self.failed[increment.node] = increment.value.why
            return
        tested = {i for i in increment.tested if i // STRIDE in self.outcome.numbers}
        group = self._group(tested.pop() if len(tested) == 1 else None)
        self._spread(group, increment.node, 1.0, increment.value)

    def _group(self, id: int | None) -> Group:
        return self.groups.setdefault(-1 - len(self.groups) if id is None else id, Group(id))

    def _spread(self, group: Group, node: Node, weight: float, value: Value) -> None:
        if value.uses & DRAWN or value.data[0]:
            group.pieces.append(Piece(node, weight, Value(value.data, uses=value.uses)))
        for own, atom in inner(value):
            if isinstance(atom, Own) and atom.id // STRIDE in self.outcome.numbers:
                self._group(atom.id).scale *= weight * own
                self._spread(self._group(atom.id), node, 1.0, atom.value)
            elif isinstance(atom, Density) and atom.n > 1 and self.own(atom):
                assert atom.at.ids is not None
                held = np.broadcast_to(self.outcome.holds(atom.at.ids), atom.n)
                parts = [atom] if held.all() else [atom.only(held), atom.only(~held)]
                group.pieces += [Piece(node, weight * own, part) for part in parts]
            else:
                group.pieces.append(Piece(node, weight * own, atom))

    def own(self, found: Density) -> bool:
        return found.at.ids is not None and bool(self.outcome.holds(found.at.ids).any())

    def same(self, found: Density) -> bool:
        """Whether a density depends on just the parameters that one of the outcome's does."""
        return any(found.uses & self.parameters == uses for _, uses in self.laws)

    def akin(self, found: Density) -> bool:
        """Whether it may be the outcome's, by the parameters that it depends on."""
        shared = any(found.uses & uses for _, uses in self.laws)
        return self.same(found) or (self.outcome.only and shared)

    def theirs(self, found: Density) -> bool:
        """Whether it is the density or a tail of another outcome."""
        return bool(self.rivals) and _rival(found, self.parameters) in self.rivals

    def _observes(self, piece: Piece, group: Group) -> bool:
        return piece.weight > 0 and any(
            self.own(d) or self._censors(d, group) for d in _densities(piece)
        )

    def _censors(self, found: Density, group: Group) -> bool:
        """Whether a tail at other data is an observation, and not a prior's soft bound.

        Its family may have a shorter name, as poisson_log has no CDF but that of poisson.
        """
        if found.side == SEEN or found.at.uses & DRAWN or self.theirs(found):
            return False
        if group.id is not None:
            return self.akin(found)
        listed = found.at.ids is not None and (found.at.ids % STRIDE != ALONE).all()
        if not (self.same(found) and (listed or any(found.name in name for name, _ in self.laws))):
            return False
        if any(rival and rival[1] == found.uses & self.parameters for rival in self.rivals):
            reason = (
                "it is not clear which outcome it censors; check them as one, by --y with commas"
            )
            raise Unreadable(reason, found.node)
        return True

    def _sort(self, group: Group) -> None:
        observed = [piece for piece in group.pieces if self._observes(piece, group)]
        rows = [self._row(piece, group) for piece in observed]
        others = [piece for piece in group.pieces if not any(piece is own for own in observed)]
        if not rows or None in rows:
            numbers = [piece for piece in others if _is_number(piece)]
            if group.id is not None and (rows or any(piece.uses & DRAWN for piece in numbers)):
                self.bare[group.id] = Group(group.id, observed + numbers, group.scale)
                self.nodes |= dict.fromkeys(piece.node for piece in observed + numbers)
                self.rest += [piece for piece in others if not _is_number(piece)]
                return
            if rows:
                reason = "each part of a mixture must be a weight times one family's density"
                raise Unreadable(reason, observed[rows.index(None)].node)
        found = [row for row in rows if row]
        self.rows += found
        self.nodes |= dict.fromkeys(row.node for row in found)
        foreign = any(self.theirs(d) for piece in others for d in _densities(piece))
        bounded = found or ([] if foreign else self.rows[-1:])
        left = [piece for piece in others if not self._truncates(piece, bounded)]
        numbers = [piece for piece in left if found and _is_number(piece)]
        single = len(found) == 1 and len(found[0].ids) == 1
        self.lagged |= group.id is not None and any((row.ids != group.id).any() for row in found)
        if drawn := [piece for piece in numbers if piece.uses & DRAWN]:
            if not single:
                reason = "it adds to the density of several observations a term that is no family's"
                raise Unreadable(reason, drawn[0].node)
            found[0].factor = numbers
            self.nodes |= dict.fromkeys(piece.node for piece in numbers)
            left = [piece for piece in left if not _is_number(piece)]
        self.rest += left

    def _row(self, piece: Piece, group: Group) -> Row | None:
        assert not isinstance(piece.part, Value | Own)
        mixture = (
            self._mixture(piece, group) if isinstance(piece.part, Mixed) else ([piece.part], [])
        )
        if mixture is None:
            return None
        parts, shares = mixture
        first, weight = parts[0], piece.weight * group.scale
        for part in parts:
            part.base()
        if self.own(first):
            assert first.at.ids is not None
            ids = np.broadcast_to(first.at.ids, first.n)
        elif group.id is not None and first.n == 1:
            ids = np.array([group.id])
        elif (
            first.n == 1 and weight > 1 and weight % 1 == 0
        ):  # as in N_cens * normal_lccdf(U | ...)
            ids, weight = np.full(int(weight), -1), 1.0
        else:
            ids = np.full(first.n, -1)
        return Row(piece.node, ids, parts, shares, weight)

    def _mixture(self, piece: Piece, group: Group) -> tuple[list[Density], list[Floats]] | None:
        assert isinstance(piece.part, Mixed)
        parts, shares = [], []
        for value in piece.part.parts:
            if np.isneginf(value.data).all():
                continue
            pieces = _unwrapped(piece.node, value)
            observed = [own for own in pieces if self._observes(own, group)]
            row = self._row(observed[0], Group(None)) if len(observed) == 1 else None
            if row is None or row.weight != 1 or len(row.ids) != 1:
                return None
            others = [own for own in pieces if own is not observed[0]]
            share = sum(own.amount() for own in others if not self._truncates(own, [row]))
            parts += row.parts
            shares += [share + within for within in row.shares or [np.zeros(1)]]
        alike = all(
            p.side == parts[0].side and (p.at.data == parts[0].at.data).all() for p in parts
        )
        return (parts, shares) if parts and alike else None

    def _truncates(self, piece: Piece, rows: Sequence[Row]) -> bool:
        """Take ``- normal_lccdf(L | ...)`` as the bound of the density that it follows."""
        tail = piece.part
        if not isinstance(tail, Density) or tail.side == SEEN or piece.weight > 0:
            return False
        for row in reversed(rows):
            law, n = row.parts[0], len(row.ids)
            counted = tail.n in (1, n) and np.isclose(-piece.weight * tail.n, row.weight * n)
            if len(row.parts) > 1 or not counted or not same_law(law, tail):
                continue
            assert law.family is not None
            lower = tail.at.data + law.family.discrete if tail.side in (ABOVE, BETWEEN) else None
            upper = tail.at.data if tail.side == BELOW else tail.end
            if not law.truncation:
                row.parts[0] = replace(law, lower=lower, upper=upper)
                self.nodes[piece.node] = None
                return True
        return False


def _densities(piece: Piece) -> list[Density]:
    return [] if isinstance(piece.part, Value) else list(densities(piece.part))


def _rival(found: Density, parameters: int) -> tuple[int, int] | None:
    ids = found.at.ids
    if ids is None or not found.uses & DRAWN or (last := int(ids.max(initial=-1))) < 0:
        return None
    return last // STRIDE, found.uses & parameters


def _is_number(piece: Piece) -> bool:
    """Not the density of a parameter or of other data, but such as bernoulli_lpmf(1 | theta)."""
    part = piece.part
    if not isinstance(part, Density):
        return not isinstance(part, Own)
    return not part.at.uses & DRAWN and (part.at.ids is None or part.side != SEEN)


def _unwrapped(node: Node, value: Value, weight: float = 1.0) -> list[Piece]:
    pieces = [Piece(node, weight, Value(value.data, uses=value.uses))]
    for own, atom in inner(value):
        within = isinstance(atom, Own) and _unwrapped(node, atom.value, weight * own)
        pieces += within or [Piece(node, weight * own, atom)]
    return pieces
