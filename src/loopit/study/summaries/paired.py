"""Which methods rejected the same datasets, so that their rates can be compared in pairs."""

import gzip
import json
import math
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from loopit.base.atomic import atomic_open
from loopit.base.errors import InputError
from loopit.base.types import Array

PAIRED_FILE = "paired.json.gz"
_FORMAT = 1
_KEPT, _REJECTED, _UNKNOWN = b"01-"
#: A cell's label, a kind of PIT and a test.
Column = tuple[str, str, str]


def outcomes(usable: Array, rejections: Array) -> Array:
    """A character for each replicate; ``rejections`` are those of the usable ones."""
    characters = np.full(len(usable), _UNKNOWN, np.uint8)
    characters[usable] = np.where(rejections, _REJECTED, _KEPT)
    return characters


def write_paired(folder: Path, groups: Iterable[Mapping[Column, Array]]) -> None:
    """Each group holds the `outcomes` on one series of datasets. Their order is not kept."""
    stored = []
    for group in filter(None, groups):
        table = np.full((max(map(len, group.values())), len(group)), _UNKNOWN, np.uint8)
        for position, characters in enumerate(group.values()):
            table[: len(characters), position] = characters
        patterns, counts = np.unique(table.view(f"S{len(group)}"), return_counts=True)
        counted = dict(zip(map(bytes.decode, patterns), counts.tolist(), strict=True))
        stored.append({"columns": list(group), "patterns": counted})
    with atomic_open(folder / PAIRED_FILE) as stream:
        text = json.dumps({"format": _FORMAT, "groups": stored})
        stream.write(gzip.compress(text.encode(), mtime=0))


class Paired:
    """A folder's paired outcomes; none if it has no such file."""

    def __init__(self, folder: Path) -> None:
        self._columns: dict[Column, tuple[Array, Array]] = {}
        self._known: dict[tuple[Column, Column], float] = {}
        path = folder / PAIRED_FILE
        if not path.exists():
            return
        try:
            stored = json.loads(gzip.decompress(path.read_bytes()))
            if stored["format"] != _FORMAT:
                raise ValueError(f"its format is {stored['format']}, not {_FORMAT}")
            for group in stored["groups"]:
                counts = np.array(list(group["patterns"].values()))
                flat = np.frombuffer("".join(group["patterns"]).encode(), np.uint8)
                for column, row in zip(
                    group["columns"], flat.reshape(len(counts), -1).T, strict=True
                ):
                    self._columns[tuple(column)] = row, counts
        except (gzip.BadGzipFile, zlib.error, EOFError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} cannot be read ({error}); collect the run again") from None

    def totals(self) -> dict[Column, tuple[int, int]]:
        """Each column's usable replicates and rejections."""
        return {
            column: (int(counts @ (row != _UNKNOWN)), int(counts @ (row == _REJECTED)))
            for column, (row, counts) in self._columns.items()
        }

    def outcomes(self, label: str) -> dict[Column, Array]:
        """A cell's, as `write_paired` takes them. A group's columns keep one order of datasets."""
        return {
            key: np.repeat(*counted) for key, counted in self._columns.items() if key[0] == label
        }

    def correlation(self, first: Column, second: Column) -> float | None:
        """Of the errors of two rates, or None if unknown.

        It has Newcombe's correction for continuity, without which two methods that never happened
        to disagree would seem certain to be equal.
        """
        if first not in self._columns or second not in self._columns:
            return None
        (a, counts), (b, others) = self._columns[first], self._columns[second]
        if counts is not others:
            return 0.0
        if (first, second) not in self._known:
            shared = counts * ((a != _UNKNOWN) & (b != _UNKNOWN))
            x, y = a == _REJECTED, b == _REJECTED
            n, nx, ny, both = (int(shared[kept].sum()) for kept in (slice(None), x, y, x & y))
            excess = n * both - nx * ny
            excess -= min(max(excess, 0), n // 2)
            sizes = int(counts @ (a != _UNKNOWN)) * int(counts @ (b != _UNKNOWN))
            scale = math.sqrt(nx * (n - nx) * ny * (n - ny) * sizes)
            self._known[first, second] = excess * n / scale if scale else 0.0
        return self._known[first, second]
