"""The version of loopit's own numerical code, which is part of every chunk's address.

Any edit to these modules makes a new version, so stored results are redone rather than reused.
After an edit that alters no number, keep them by putting the new digest in `KNOWN`, in place of
the old one. ``python -m loopit.study.design.numerics`` prints the digests.
"""

import ast
from functools import cache
from pathlib import Path

from loopit.study.design.fingerprint import bare, digest

_PACKAGE = Path(__file__).parents[2]
_TESTS = ("bands", "cauchy", "classical", "pairs", "pointwise", "quadratic", "scores")
#: Modules, or single functions of one. UPC's default tests run within a fit.
_SOURCES = {
    "fits": (
        *("loo/psis", "families/fast", "loo/upc", "families/entropy", "loo/pits", "loo/ranks"),
        *("study/running/replicate", "loo/convergence", "models/integrated"),
        *("uniformity/cauchy", "uniformity/classical"),
    ),
    "tests": tuple(f"uniformity/{name}" for name in _TESTS),
}
#: The number of the version that has each digest.
KNOWN = {"234fd4b2a3da": 2, "a837823ec47d": 1}


@cache
def version(stage: str) -> int | str:
    """Of the code behind the "fits" or the "tests"."""
    found = source_digest(stage)
    return KNOWN.get(found, found)


def source_digest(stage: str) -> str:
    outlines = []
    for source in _SOURCES[stage]:
        module, _, function = source.partition(":")
        body = ast.parse((_PACKAGE / f"{module}.py").read_bytes()).body
        kept = [node for node in body if not function or getattr(node, "name", "") == function]
        outlines.append(_outline(bare(ast.Module(kept, []))))
    return digest(outlines)[:12]


def _outline(node: object) -> object:
    """The syntax tree, less what differs between versions of Python: f-strings, empty fields."""
    if isinstance(node, list):
        return [_outline(item) for item in node]
    if isinstance(node, ast.JoinedStr):
        return "text"
    if isinstance(node, ast.AST):
        fields = {k: _outline(v) for k, v in ast.iter_fields(node) if v is not None and v != []}
        return [type(node).__name__, fields]
    return repr(node)


if __name__ == "__main__":
    print({stage: source_digest(stage) for stage in _SOURCES})
