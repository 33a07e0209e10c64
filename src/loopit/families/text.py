"""Reads a family as a user writes it, such as "normal(a + b * x, sigma) T[0, ]"."""

import difflib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate

from loopit.base.errors import InputError
from loopit.families.censoring import LEFT, RIGHT, censored
from loopit.families.family import Family
from loopit.families.forms import hurdle, mixture, rearranged, truncated, zero_inflated
from loopit.families.table import FAMILIES, find_family

_MAX_LENGTH, _MAX_DEPTH = 10_000, 20
_CALL = re.compile(r"([\w-]+)\s*(?:\((.*)\))?", re.DOTALL)
_CENSORING = {"censored": None, "left_censored": LEFT, "right_censored": RIGHT}
_USAGE = {
    "zero_inflated": "zero_inflated(family, zi)",
    "hurdle": "hurdle(family, hu)",
    "mixture": "mixture(weight, family, family) or mixture(weight, family, weight, family, ...)",
    "censored": "censored(family, kind) or censored(family, kind, upper)",
    "left_censored": "left_censored(family, flag)",
    "right_censored": "right_censored(family, flag)",
}


@dataclass(frozen=True)
class Call:
    """A family, with the text of each of its arguments. ``layout`` writes it out with others."""

    family: Family
    arguments: Sequence[str]
    layout: Callable[[Sequence[str]], str]

    def show(self, names: Sequence[str] | None = None) -> str:
        return self.layout(self.arguments if names is None else names)


def read_family(text: str) -> Call:
    """A name without arguments has its usual ones. A bound that is left out is "-inf" or "inf"."""
    text = str(text)
    if len(text) > _MAX_LENGTH:
        raise InputError(f"the family is longer than {_MAX_LENGTH:,} characters")
    depths = _depths(text)
    if min(depths, default=0) < 0 or any(depths[-1:]):
        raise InputError(f"cannot read the family {text!r}: its brackets do not pair up")
    if max(depths, default=0) > _MAX_DEPTH:
        raise InputError(f"the family has brackets more than {_MAX_DEPTH} deep")
    return _read(text.strip(), outermost=True)


def _read(text: str, outermost: bool = False) -> Call:
    if text.endswith("]"):
        return _truncated(text)
    match = _CALL.fullmatch(text)
    if match is None or min(_depths(match[2] or ""), default=0) < 0:
        raise _unknown(text, "")
    name, parts = match[1].lower().replace("-", "_"), _split(match[2] or "")
    if name in _CENSORING and not outermost:
        raise InputError(f"in the family, {name}(...) must enclose all the rest")
    if name in _USAGE:
        call = None if "" in parts else _form(name, parts)
        if call is None:
            raise InputError(f"the family {text!r} must have the form {_USAGE[name]}")
        return call
    if (family := find_family(name)) is None:
        raise _unknown(text, name)
    arguments = list(family.parameters) if parts == [""] else parts
    if len(arguments) != len(family.parameters) or "" in arguments:
        usual = ", ".join(family.parameters)
        raise InputError(f"the family {text!r} must have the form {name}({usual})")
    return Call(family, arguments, lambda names: f"{name}({', '.join(names)})")


def _truncated(text: str) -> Call:
    start = len(text) - 1 - _depths(text)[-2::-1].index(0) if 0 in _depths(text)[:-1] else 0
    head, bounds = text[:start].rstrip(), _split(text[start + 1 : -1])
    if not re.search(r"[\w)](\s+|(?<=\)))T\Z", head) or len(bounds) != 2:
        raise InputError(
            f"cannot read the family {text!r}. Write truncation once, after the family, as "
            "T[lower, upper], T[lower, ] or T[, upper]"
        )
    inner = _read(head[:-1].rstrip())

    def layout(names: Sequence[str]) -> str:
        shown = (name if given else "" for name, given in zip(names[-2:], bounds, strict=True))
        return f"{inner.show(names[:-2])} T[{', '.join(shown)}]"

    arguments = [*inner.arguments, bounds[0] or "-inf", bounds[1] or "inf"]
    return Call(truncated(inner.family), arguments, layout)


def _form(name: str, parts: list[str]) -> Call | None:
    if name == "mixture":
        return _mixture(parts)
    if len(parts) != 2 and (name, len(parts)) != ("censored", 3):
        return None
    inner = _read(parts[0])
    family, size = inner.family, len(inner.arguments)
    if name not in _CENSORING:
        family = (hurdle if name == "hurdle" else zero_inflated)(family)
    else:
        family = censored(family, intervals=len(parts) == 3, side=_CENSORING[name])
    return Call(
        family,
        [*inner.arguments, *parts[1:]],
        lambda names: f"{name}({', '.join([inner.show(names[:size]), *names[size:]])})",
    )


def _mixture(parts: list[str]) -> Call | None:
    """With two families and one weight, the second has the rest, as in Stan's ``log_mix``."""
    pair = len(parts) == 3
    if not pair and (len(parts) < 4 or len(parts) % 2):
        return None
    weights, texts = (parts[:1], parts[1:]) if pair else (parts[::2], parts[1::2])
    calls = [_read(text) for text in texts]
    family = mixture([call.family for call in calls])
    if pair:
        family = rearranged(family, family.parameters[:-1], lambda *a: (*a, 1 - a[-1]))
    starts = [0, *accumulate(len(call.arguments) for call in calls)]

    def layout(names: Sequence[str]) -> str:
        pieces: list[str] = []
        for i, call in enumerate(calls):
            pieces += [*names[starts[-1] :][i : i + 1], call.show(names[starts[i] : starts[i + 1]])]
        return f"mixture({', '.join(pieces)})"

    return Call(family, [*(text for call in calls for text in call.arguments), *weights], layout)


def _depths(text: str) -> list[int]:
    """How many brackets are open after each character."""
    return list(accumulate((c in "([{") - (c in ")]}") for c in text))


def _split(text: str) -> list[str]:
    cuts = [i for i, depth in enumerate(_depths(text)) if depth == 0 and text[i] == ","]
    return [text[a + 1 : b].strip() for a, b in zip([-1, *cuts], [*cuts, len(text)], strict=True)]


def _unknown(text: str, name: str) -> InputError:
    close = difflib.get_close_matches(name, [*FAMILIES, *_USAGE], n=1)
    plain = (name for name in FAMILIES if not FAMILIES[name].vectors)
    return InputError(
        f"cannot read the family {text!r}. {f'Did you mean {close[0]}? ' if close else ''}"
        f"Write it as in normal(mu, sigma). The families are {', '.join(plain)}, and the ordinal, "
        "categorical and composed ones in docs/families.md"
    )
