"""Naming options as the caller does: by flags on the command line, and by keywords in Python.

Messages are written with flags, which `in_own_terms` turns into keywords.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from loopit.base.errors import InputError

_ON_COMMAND_LINE = ContextVar("on_command_line", default=False)
_WHOLE = {
    "--backend cmdstan": 'backend="cmdstan"',
    "--one-fit": "one_fit=True",
    "--envelope": "envelope=True",
    "--plot": "plot()",
}
_KEYWORDS = (
    "data|column|family|log-lik|cdf-below|cdf|y-rep|y|moment-match|against|calibrate|draws|"
    "omit|left-censored|right-censored"
)
# A value follows its flag if it is numbers of observations, or a list of names.
_FLAG = re.compile(
    rf"(?<![^\s(])(?:({'|'.join(_WHOLE)})|(?:the )?--({_KEYWORDS})"
    r"(?: (\d(?:[\d,-]*\d)?|\w+(?:,\w+)+))?)(?![\w/-]|\.\w)"
)


@contextmanager
def command_line() -> Iterator[None]:
    """Within this, messages keep their flags."""
    token = _ON_COMMAND_LINE.set(True)
    try:
        yield
    finally:
        _ON_COMMAND_LINE.reset(token)


def option(keyword: str) -> str:
    """An option's bare name."""
    return f"--{keyword.replace('_', '-')}" if _ON_COMMAND_LINE.get() else keyword


def either(on_command_line: str, in_python: str) -> str:
    return on_command_line if _ON_COMMAND_LINE.get() else in_python


def in_own_terms(message: str) -> str:
    def keyword(found: re.Match[str]) -> str:
        whole, name, value = found.groups()
        return _WHOLE[whole] if whole else f"{name.replace('-', '_')}=" + f'"{value}"' * bool(value)

    return either(message, _FLAG.sub(keyword, message))


@contextmanager
def errors_in_own_terms() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (in_own_terms(str(error)),)
        raise
