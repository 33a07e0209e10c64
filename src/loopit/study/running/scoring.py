"""Applies the configured tests to stored PITs."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from loopit.base.digest import digest
from loopit.base.errors import InputError
from loopit.base.types import Floats
from loopit.loo.pits import KINDS
from loopit.study.design import registry
from loopit.study.design.cell import Cell
from loopit.study.design.registry import find_test
from loopit.study.storage.chunks import FORMAT
from loopit.study.storage.code_digest import code_digest
from loopit.study.storage.file_digest import package_digest
from loopit.uniformity.scores import SCORES

_BLOCK = 2**17


def score(test: str, samples: Sequence[Floats] | Floats) -> Floats:
    """One score per sample of PITs: a p-value, or the envelope's smallest tail probability.

    A failed replicate, which has no PITs, gets NaN.
    """
    sizes = np.array([len(sample) for sample in samples])
    scores = np.full(len(sizes), np.nan)
    for n in np.unique(sizes[sizes > 0]):
        rows = np.flatnonzero(sizes == n)
        for block in np.array_split(rows, min(len(rows), 1 + len(rows) * n // _BLOCK)):
            u = (
                samples[block]
                if isinstance(samples, np.ndarray)
                else np.array([samples[i] for i in block])
            )
            if test in SCORES:
                scores[block] = SCORES[test](np.sort(u, axis=1))
            else:
                scores[block] = [_user_pvalue(test, sample) for sample in u]
    if np.isnan(scores[sizes > 0]).any():
        raise InputError(f"test {test} gave NaN")
    return scores


def _user_pvalue(test: str, u: Floats) -> float:
    function = find_test(test)
    try:
        result = function(u)
        found: Any = getattr(result, "pvalue", result)
        p = float(found)
    except Exception as error:
        raise InputError(f"test {test} failed: {type(error).__name__}: {error}") from error
    if isinstance(found, bool | np.bool_) or not 0 <= p <= 1:
        raise InputError(f"test {test} must return a p-value in [0, 1], not {found}")
    return p


@dataclass(frozen=True)
class Scoring:
    """The (PIT, test) pairs of one cell."""

    pairs: tuple[tuple[str, str], ...]

    @staticmethod
    def for_cell(cell: Cell, tests: Mapping[str, Sequence[str]]) -> "Scoring":
        kinds = KINDS if cell.is_fitted else (registry.INDEPENDENT,)
        return Scoring(tuple((k, test) for k in kinds for test, ks in tests.items() if k in ks))

    @cached_property
    def name(self) -> str:
        """The folder of these scores, which changes with the pairs and with the tests' code."""
        key = sorted(
            (column(kind, test), code_digest(find_test(test))) for kind, test in self.pairs
        )
        return f"tests-{digest([key, code_digest(score, opaque=(SCORES,))])[:12]}"

    def apply(self, pits: Mapping[str, Sequence[Floats] | Floats]) -> dict[str, Floats]:
        return {column(kind, test): score(test, pits[kind]) for kind, test in self.pairs}

    def to_json(self) -> str:
        return (
            json.dumps({"format": FORMAT, "pairs": self.pairs, "source": package_digest()}) + "\n"
        )

    @staticmethod
    def load(folder: Path) -> "Scoring":
        stored = json.loads((folder / "tests.json").read_text(encoding="utf-8"))
        scoring = Scoring(tuple(map(tuple, stored["pairs"])))
        built_in = all(test in SCORES for _, test in scoring.pairs)
        if not (built_in and stored["source"] == package_digest()) and scoring.name != folder.name:
            raise InputError("a test's code has changed since the run started; start it again")
        return scoring


def column(kind: str, test: str) -> str:
    return f"score.{kind}.{registry.short_name(test)}"
