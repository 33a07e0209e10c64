"""What agreement with the program's log density cannot show.

That agreement shows that the statements taken for the likelihood were read rightly. It says
nothing of whether the others are all prior, which is judged here from what they depend on.
"""

import re
from collections import Counter

from loopit.stan.reading.rows import Piece, Sorted
from loopit.stan.reading.running import Bound
from loopit.stan.reading.syntax import Node, Unreadable
from loopit.stan.reading.terms import SEEN, Density
from loopit.stan.reading.values import DRAWN, Value

_CHANCE = re.compile("Phi|erf|_cdf|log1m_exp|gamma_[pq]|inc_beta")


def doubtful(bound: Bound, found: Sorted) -> list[Node]:
    """The statements that may belong to the likelihood. For one that surely does, it raises."""
    data = bound.bits(name for name in bound.declared if name in bound.scope)
    limited = bound.bits(
        name
        for name, declared in bound.tree.declared("parameters").items()
        if declared.items[0].items[2].names() & bound.scope.keys()
    )
    doubts = dict.fromkeys(node for node in found.failed if node.kind == "target")
    formulas: Counter[Node] = Counter()
    for piece in found.rest:
        if reason := _objection(found, piece, limited):
            raise Unreadable(reason.format(y=" and ".join(found.outcome.names)), piece.node)
        if not any(piece.uses & uses for _, uses in found.laws):
            continue
        if isinstance(piece.part, Value):
            formulas[piece.node] += 1 + bool(piece.uses & data)
        elif (
            isinstance(piece.part, Density) and piece.part.side != SEEN and piece.part.uses & DRAWN
        ):
            doubts[piece.node] = None
    for node, times in formulas.items():  # a prior's formula is seldom repeated, or sized by data
        if times > 1 or node.names() & bound.scope.keys() or _CHANCE.search(node.text):
            doubts[node] = None
    return list(doubts)


def _objection(found: Sorted, piece: Piece, limited: int) -> str | None:
    part, outcome = piece.part, found.outcome.uses
    if isinstance(part, Value) and part.uses & DRAWN and part.uses & outcome:
        return "it adds a formula in {y} to the target, beside the density of {y}"
    if not isinstance(part, Density) or not piece.uses & DRAWN:
        return None
    same = any(part.uses & found.parameters == uses for _, uses in found.laws)
    if part.at.ids is None and part.at.uses & outcome:
        return "it gives {y} a second density"
    if part.side == SEEN and found.own(part):
        return "it gives {y} a negative weight"
    if part.side != SEEN and same and part.uses & DRAWN:
        return "it is not clear which observations of {y} it truncates; write T[,] on their density"
    predicts = any(part.at.uses & uses for _, uses in found.laws)
    family = any(part.name == name for name, _ in found.laws)
    if part.at.uses & limited and family and found.akin(part) and not predicts:
        return "it makes the censored values of {y} parameters; state them with _lcdf or _lccdf"
    return None
