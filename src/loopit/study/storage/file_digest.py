"""Digests of data files and of Stan programs."""

import hashlib
import re
from functools import cache
from pathlib import Path

from loopit.base.digest import digest
from loopit.base.errors import InputError
from loopit.base.resources import PACKAGE

_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?\*/', re.DOTALL)
_INCLUDE = re.compile(r'#include\s*(?:"([^"\n]+)"|<([^>\n]+)>|(\S+))')

#: Every file whose content has gone into a digest.
DIGESTED: set[Path] = set()


def file_digest(path: Path) -> str:
    DIGESTED.add(path.resolve())
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


@cache
def package_digest() -> str:
    """While it stands, no digest of loopit's own code can have changed, and none need be taken."""
    files = sorted(PACKAGE.glob("*/**/*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def stan_digest(path: Path, *including: Path) -> str:
    """Of a program's tokens and those of the files that it includes."""
    if path in including:
        raise InputError(f"{path} includes itself")
    try:
        code = _COMMENT.sub(lambda match: match[1] or " ", path.read_text(encoding="utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text") from None
    root = (*including, path)[0].parent  # where stanc looks, also for nested includes
    included = [(root / "".join(name)).resolve() for name in _INCLUDE.findall(code)]
    parts = [stan_digest(file, *including, path) for file in included if file.is_file()]
    return digest([re.findall(r"\w+|\S", code), parts])
