"""An outcome's observations with their distribution at each draw, from the sorted terms."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from loopit.base.types import ALL, Array, Floats
from loopit.families.censoring import censored
from loopit.families.family import Family, Terms
from loopit.families.forms import hurdle, mixture
from loopit.families.joined import Joined
from loopit.families.predictive import Predictive
from loopit.families.table import FAMILIES
from loopit.stan.reading.rows import Row, Sorted
from loopit.stan.reading.syntax import Node, Unreadable
from loopit.stan.reading.terms import BETWEEN, SEEN, log_density

_MAX_CATEGORIES = 200
_TOLERANCE = 1e-4  # a stored simplex may have been rounded to six digits
#: The program sorted again, with these elements of the outcome set to one value.
Trial = Callable[[Array, float], Sorted]


@dataclass(frozen=True)
class OutcomeLaw:
    """A `Source`. ``weights`` multiply the log-likelihood, and leave the distribution as it is.

    ``sides`` tells how each observation is censored.
    """

    ids: Array
    y: Floats
    sides: Array
    source: Predictive | Joined
    weights: Floats | None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    def terms(self, y: Array, rows: slice, draws: slice = ALL) -> Terms:
        terms = self.source.terms(y, rows, draws)
        if self.weights is None:
            return terms
        return replace(terms, log_lik=terms.log_lik * self.weights[rows, None])

    def simulate(self, draw: int, rng: np.random.Generator) -> Array:
        return self.source.simulate(draw, rng)


@dataclass(frozen=True)
class _Part:
    node: Node
    ids: Array
    y: Floats
    weights: Floats
    family: Family
    arguments: list[Array]
    side: int = SEEN


def law_of(
    found: Sorted, values: Callable[[Array], Floats], trial: Trial, draws: int
) -> OutcomeLaw:
    """``values`` gives the outcome's elements by their ids."""
    bare = np.array(list(found.bare), int)
    if not found.rows and not bare.size:
        raise Unreadable("with these data, the outcome has no observations")
    if not found.rows:
        parts = [_enumerated(found, bare, values(bare), trial, draws)]
    elif bare.size or any(row.factor for row in found.rows):
        parts = _hurdles(found, bare, values, trial, draws)
    else:
        parts = [_merged(rows) for rows in _alike(found.rows)]
    sides = {row.parts[0].side for row in found.rows}
    if len(sides) == 1 and not sides & {SEEN, BETWEEN}:
        raise Unreadable("it makes every observation censored", parts[0].node)
    ids, y, weights = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("ids", "y", "weights")
    )
    order = np.argsort(np.where(ids < 0, 2**62, ids), kind="stable")
    ids = ids[order]
    for place in np.flatnonzero((ids[1:] == ids[:-1]) & (ids[1:] >= 0))[:1]:
        nodes = [part.node for part in parts if ids[place] in part.ids]
        other = f", as on line {nodes[0].line}" if nodes[0] is not nodes[-1] else ""
        raise Unreadable(f"it gives an observation a density once more{other}", nodes[-1])
    places = np.split(np.argsort(order), np.cumsum([len(part.ids) for part in parts])[:-1])
    laws = [Predictive(p.family, *p.arguments, shape=(len(p.ids), draws)) for p in parts]
    plain = len(laws) == 1 and (np.diff(order) > 0).all()
    source = laws[0] if plain else Joined(list(zip(places, laws, strict=True)))
    side = np.concatenate([np.full(len(part.ids), part.side) for part in parts])[order]
    return OutcomeLaw(ids, y[order], side, source, None if (weights == 1).all() else weights[order])


def _alike(rows: Sequence[Row]) -> list[list[Row]]:
    kinds = defaultdict(list)
    for row in rows:
        form = [
            (p.name, p.side, bool(p.truncation), *(a.shape[2:] for a in p.arguments))
            for p in row.parts
        ]
        kinds[row.node, bool(row.factor), *form].append(row)
    return list(kinds.values())


def _stacked(arrays: Sequence[Array], sizes: Sequence[int]) -> Array:
    """What all the observations share is held once."""
    first = arrays[0]
    if len(arrays) == 1 or (len(first) == 1 and all(np.array_equal(a, first) for a in arrays)):
        return first
    rest = (max(array.shape[1] for array in arrays), *first.shape[2:])
    pairs = zip(arrays, sizes, strict=True)
    return np.concatenate(
        [a if a.shape == (n, *rest) else np.broadcast_to(a, (n, *rest)) for a, n in pairs]
    )


def _merged(rows: Sequence[Row]) -> _Part:
    """Rows of one form as one. A mixture's weights may be off by a constant factor."""
    first, sizes = rows[0], [len(row.ids) for row in rows]
    own = [[a for p in row.parts for a in (*p.arguments, *p.truncation)] for row in rows]
    arguments = [_stacked(column, sizes) for column in zip(*own, strict=True)]
    family = first.parts[0].base()
    if first.shares:
        columns = zip(*([share[None] for share in row.shares] for row in rows), strict=True)
        shares = np.array(np.broadcast_arrays(*(_stacked(column, sizes) for column in columns)))
        total = np.logaddexp.reduce(shares)
        if not first.factor and np.ptp(total, axis=1).max() > _TOLERANCE and len(shares) > 1:
            raise Unreadable("the weights of its mixture do not sum to 1", first.node)
        if len(shares) > 1:
            family = mixture([part.base() for part in first.parts], log=True)
            arguments += list(shares - total)
    if first.parts[0].side != SEEN:
        columns = zip(*(row.parts[0].censoring for row in rows), strict=True)
        family, arguments = censored(family), arguments + [_stacked(c, sizes) for c in columns]
    y = _stacked([row.parts[0].at.data[:, :1] for row in rows], sizes)[:, 0]
    ids, weights = np.concatenate([row.ids for row in rows]), [row.weight for row in rows]
    y = np.broadcast_to(y, len(ids)).astype(float)
    return _Part(
        first.node, ids, y, np.repeat(weights, sizes), family, arguments, first.parts[0].side
    )


def _chances(found: Sorted, ids: Array, draws: int) -> Floats:
    """The likelihood of each element, whatever its form; 0 for one that has none."""
    logs = np.full((len(ids), draws), -np.inf)
    rows = {int(row.ids[0]): row for row in found.rows if len(row.ids) == 1}
    for place, id in enumerate(ids.tolist()):
        if id in found.bare:
            logs[place] = sum(piece.amount() for piece in found.bare[id].pieces)
        elif id in rows:
            part = _merged([rows[id]])
            logs[place] = log_density(part.family, part.arguments, part.y[:, None], 1)[0]
            logs[place] += _log_factor(rows[id])
    return np.exp(logs)


def _log_factor(row: Row) -> Floats:
    factor = sum((piece.amount() for piece in row.factor), np.zeros(1))
    return factor + reduce(np.logaddexp, row.shares) if row.shares else factor


def _hurdles(
    found: Sorted, bare: Array, values: Callable[[Array], Floats], trial: Trial, draws: int
) -> list[_Part]:
    """Zeros have a formula of their own. With a family for the rest, the two must add up to 1."""
    first = found.bare[int(bare[0])].pieces[0].node if bare.size else found.rows[0].node
    refusal = Unreadable("it is not one of the families, nor one with a hurdle at zero", first)
    known = np.concatenate([row.ids for row in found.rows])
    if (known < 0).any() or values(bare).any() or not (usual := values(known)).any():
        raise refusal
    regular = trial(bare, usual[usual != 0].min()) if bare.size else found
    special = set(bare.tolist())
    ids = np.concatenate([row.ids for row in regular.rows])
    if regular.bare or not special <= set(ids.tolist()):
        raise refusal
    zero = trial(ids, 0.0)
    parts = []
    for rows in _alike(regular.rows):
        part = _merged(rows)
        if not rows[0].factor and not rows[0].shares and special.isdisjoint(part.ids.tolist()):
            parts.append(part)
            continue
        n = len(part.ids)
        if n != len(rows) or rows[0].parts[0].side != SEEN:
            raise refusal.at(part.node)
        factor = np.exp(np.array(np.broadcast_arrays(*map(_log_factor, rows))))
        own = log_density(part.family, part.arguments, np.zeros((1, 1)), n)
        elsewhere = factor * (-np.expm1(own) if part.family.discrete else 1.0)
        at_zero = _chances(zero, part.ids, draws)
        if np.allclose(elsewhere, 1, atol=_TOLERANCE) and not bare.size:  # truncated by hand
            at_zero[:] = 0
        elif not np.allclose(elsewhere + at_zero, 1, atol=_TOLERANCE):
            raise Unreadable(refusal.reason, part.node)
        y = np.where(np.isin(part.ids, bare), 0.0, part.y)
        arguments = [*part.arguments, np.minimum(at_zero, 1)]
        parts.append(replace(part, y=y, family=hurdle(part.family), arguments=arguments))
    return parts


def _enumerated(found: Sorted, ids: Array, y: Floats, trial: Trial, draws: int) -> _Part:
    """A mass function of the program's own is tried at each value, until the chances sum to 1."""
    node = next(iter(found.nodes))
    refusal = Unreadable("it is a formula of the program's own, which is not a family's", node)
    if (y % 1).any() or np.ptp(y) >= _MAX_CATEGORIES:
        raise refusal
    low, high = int(y.min()), int(y.max())
    chances = {k: _chances(trial(ids, k), ids, draws) for k in range(low, high + 1)}
    for step in (-1, 1):
        k = (low if step < 0 else high) + step
        while (
            k >= 0 and len(chances) < _MAX_CATEGORIES and np.min(sum(chances.values())) < 1 - 1e-9
        ):
            try:
                chances[k] = _chances(trial(ids, k), ids, draws)
            except Unreadable:
                break
            k += step
    table = np.stack([chances[k] for k in sorted(chances)], axis=-1)
    total = table.sum(axis=-1, keepdims=True)
    if not np.allclose(total, 1, atol=1e-6):
        raise refusal
    weights = np.array([found.bare[id].scale for id in ids.tolist()])
    y = y - min(chances) + 1
    return _Part(node, ids, y, weights, FAMILIES["categorical"], [table / total])
