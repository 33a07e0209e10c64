"""What agreement with the program's log density cannot show.

That agreement shows that the statements taken for the likelihood were read rightly. It says
nothing of whether the others are all prior, which is judged here from what they depend on.
"""

import re
from collections import Counter
from contextlib import suppress
from functools import reduce
from operator import or_

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import ALL, Floats
from loopit.stan.reading.laws import OutcomeLaw
from loopit.stan.reading.rows import Piece, Sorted
from loopit.stan.reading.running import Bound
from loopit.stan.reading.statements import Runner
from loopit.stan.reading.syntax import Node, Unreadable
from loopit.stan.reading.terms import SEEN, Density
from loopit.stan.reading.values import DRAWN, Value

_CHANCE = re.compile(r"^Phi|^erf|_l?c?cdf$|_lu?pmf$|^log1m_exp$|^gamma_[pq]$|^inc_beta$")


def doubtful(bound: Bound, found: Sorted) -> list[Node]:
    """The statements that may belong to the likelihood. For one that surely does, it raises."""
    name, data = " and ".join(found.outcome.names), bound.bits(bound.scope)
    limits = _Limits(bound, found)
    doubts = dict.fromkeys(node for node in found.failed if node.kind == "target")
    formulas: dict[Node, list[Piece]] = {}
    centred: Counter[Node] = Counter()
    for piece in found.rest:
        part, node = piece.part, piece.node
        if isinstance(part, Density) and part.side != SEEN and found.theirs(part):
            continue
        if reason := _objection(found, piece, limits):
            raise Unreadable(reason.format(y=name), node)
        if not any(piece.uses & own for _, own in found.laws):
            continue
        if isinstance(part, Value) or (isinstance(part, Density) and part.side != SEEN):
            formulas.setdefault(node, []).append(piece)
        if isinstance(part, Density):
            if part.side == SEEN and part.uses & found.outcome.uses and part.at.uses & DRAWN:
                centred[node] += part.n  # as in mu ~ normal(y, sigma)
            tail = part.side != SEEN and part.uses & DRAWN
            if tail or centred[node] > 1 or _shifted(found, part, limits):
                doubts[node] = None
    for node, pieces in formulas.items():  # a prior's formula is seldom repeated, or sized by data
        uses, calls = reduce(or_, (piece.uses for piece in pieces)), node.names("call")
        often = pieces[1:] or uses & data or node.names() & bound.scope.keys()
        chance = any(map(_CHANCE.search, calls))
        if chance and often and _covers(found, uses & found.parameters):
            raise Unreadable(
                f"it adds a chance in all the parameters of {name}, for observations that it does "
                "not name. State a truncation with T[,], censoring with the family's own _lcdf or "
                f"_lccdf, and extra zeros under a condition on {name} itself",
                node,
            )
        prior_mixture = "log_mix" in calls and any(call.endswith("pdf") for call in calls)
        if chance or (often and not prior_mixture):
            doubts[node] = None
    return list(doubts)


def _covers(found: Sorted, used: int) -> bool:
    """With more parameters than the outcome's, a term may be that of another outcome."""
    laws = [own for _, own in found.laws if own]
    return any(own == (used & own if found.outcome.only else used) for own in laws)


class _Limits:
    """Bits of the parameters with ``any`` bound, with one ``named`` in the data, and with one
    that ``cuts`` off some of the observations."""

    def __init__(self, bound: Bound, found: Sorted) -> None:
        self.any = self.named = self.cuts = 0
        y = np.concatenate([np.zeros(0), *(row.parts[0].at.data[:, 0] for row in found.rows)])
        runner = Runner(bound.scope, {}, by_name=False)
        for name, declared in bound.tree.declared("parameters").items():
            for limit in _bounds(declared):
                bit, outside = bound.bits([name]), np.less if limit.name == "lower" else np.greater
                self.any |= bit
                self.named |= bit * bool(limit.names() & bound.scope.keys())
                with suppress(ValueError, TypeError):
                    value = runner.value(limit.items[0]).data
                    self.cuts |= bit * bool(value.size == 1 and outside(y, value.item()).any())


def _bounds(declared: Node) -> list[Node]:
    return [node for node in declared.items[0].items[2].items if node.name in ("lower", "upper")]


def _objection(found: Sorted, piece: Piece, limits: _Limits) -> str | None:
    part, outcome = piece.part, found.outcome.uses
    if isinstance(part, Value) and part.uses & DRAWN and part.uses & outcome:
        if piece.node.kind == "tilde":
            return "a condition on the parameters decides whether it holds"
        return "it adds a formula in {y} to the target, beside the density of {y}"
    if not isinstance(part, Density) or not piece.uses & DRAWN:
        return None
    if part.at.ids is None and part.at.uses & outcome:
        return "it gives {y} a second density"
    if part.side == SEEN and found.own(part):
        return "it gives {y} a negative weight"
    if part.side != SEEN and found.same(part) and part.uses & DRAWN:
        return "it is not clear which observations of {y} it truncates; write T[,] on their density"
    limited = limits.named | (limits.cuts if found.same(part) else 0)
    if part.at.uses & limited and _unobserved(found, part):
        return "it makes the censored values of {y} parameters; state them with _lcdf or _lccdf"
    return None


def _unobserved(found: Sorted, part: Density) -> bool:
    """Whether parameters stand for more values of the outcome."""
    predicts = any(part.at.uses & uses for _, uses in found.laws)
    return not predicts and found.akin(part) and any(part.name == name for name, _ in found.laws)


def _shifted(found: Sorted, part: Density, limits: _Limits) -> bool:
    """Such values written as ``U + excess``, which may be censored ones."""
    sum_ = part.node.items[0].kind == "binary" and part.at.uses & limits.any
    return bool(sum_) and found.same(part) and _unobserved(found, part)


def refuse_folded(bound: Bound, found: Sorted, law: OutcomeLaw) -> None:
    """A half or folded distribution has a constant factor, which a program need not state."""
    if not found.rows or (law.y < 0).any() or law.sides.any():
        return
    declared = any(
        limit.name == "lower"
        for name in found.outcome.names
        for limit in _bounds(bound.declared[name])
    )
    factor = any(
        isinstance(piece.part, Value) and piece.node in found.nodes and piece.part.data.min() > 0
        for piece in found.rest
    )
    if not (declared or factor or found.rows[0].shares):
        return
    below = None
    with suppress(InputError), np.errstate(all="ignore"):  # 0 may be outside the support
        terms = law.terms(np.zeros(len(law.y)), ALL, slice(8))
        below = terms.below if terms.mass is None else None
    if below is not None and np.allclose(below, 0.5, rtol=0, atol=1e-12):
        raise Unreadable(
            "this is symmetric about 0, but the outcome is never negative. If a half or folded "
            "distribution is meant, state that with T[0, ], in the program or in --family",
            found.rows[0].node,
        )


def cautions(found: Sorted, law: OutcomeLaw, values: Floats) -> list[str]:
    """Where the PITs are not what they seem. ``values`` are the outcome's own, as in the data."""
    node, name, said = next(iter(found.nodes)), " and ".join(found.outcome.names), []
    if law.weights is not None and not (law.weights % 1).any() and np.ptp(law.weights):
        said.append(
            "has whole weights. If they count how often each value was seen, the PITs are not "
            "uniform even under a true model; give each observation a row of its own"
        )
    order = np.argsort(values[law.ids >= 0])
    steps = np.diff(law.y[law.ids >= 0][order])
    if found.rows and (steps <= 0).all() and (steps < 0).any():
        said.append(
            f"is the density of a decreasing function of {name}. The PITs are those of that "
            f"function, so too low and too high are reversed for {name}"
        )
    return [f"{node.place}: {node.quoted} {text}" for text in said]
