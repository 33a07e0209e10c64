"""Reading a large netCDF variable a part at a time, in the direction that its chunks allow."""

import math
import tempfile
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import IO

import numpy as np

from loopit.base.errors import InputError
from loopit.base.types import Array

#: Variables with more values than this are not read whole, and no more are held of one.
MOST_HELD = 2**25
_MOST_PASSES = 3  # over a chunk, beyond which a copy on disk is quicker


class Blocks:
    """Serves any draws of any observations of a variable of chain × draw × dimensions.

    ``part`` reads slices of its leading axes. ``chunk`` is the shape of its chunks, with 1 where
    any length is as cheap to read. ``orders`` holds, by axis, the positions that align it.

    PSIS wants every draw of a few observations. So a window of observations is held, made of whole
    chunks. Where chunks are too wide for that, as when a file was written draw by draw, the
    variable is first copied to a temporary file, observation by observation.
    """

    def __init__(
        self,
        part: Callable[..., Array],
        shape: Sequence[int],
        chunk: Sequence[int],
        orders: Mapping[int, Array],
    ) -> None:
        self._part, self._shape, self._chunk = part, shape, chunk
        self._draws, self._n = shape[0] * shape[1], math.prod(shape[2:])
        self._inner = math.prod(shape[3:])
        self._rows = _places(shape, orders, range(2))
        self._columns = _places(shape, orders, range(2, len(shape)))
        widest = MOST_HELD // (self._draws * self._inner)
        self._direct = chunk[2] <= _MOST_PASSES * widest and 2 not in orders
        if self._direct:
            self._width = min(widest, max(1, widest // 4 // chunk[2]) * chunk[2]) * self._inner
        else:
            self._width = max(1, MOST_HELD // 4 // self._draws)
        self._held: tuple[int, Array] | None = None
        self._copy: IO[bytes] | None = None
        self._slabs: list[slice] = []

    def __call__(self, draws: Array, observations: Array) -> Array:
        rows = self._rows[draws]
        if len(observations) > self._width and len(draws) * 10 <= self._draws:
            return self._few_draws(rows, self._columns[observations])
        columns = self._columns[observations] if self._direct else observations
        values = np.empty((len(columns), len(rows)))
        windows, places = np.divmod(columns, self._width)
        for window in np.unique(windows).tolist():
            at = np.flatnonzero(windows == window)
            values[at] = self._window(window)[places[at]].take(rows, axis=1)
        return values.T

    def _few_draws(self, rows: Array, columns: Array) -> Array:
        """Draws that share chunks are read together, since a chunk is unpacked whole."""
        values = np.empty((len(rows), len(columns)))
        chains, draws = np.divmod(rows, self._shape[1])
        groups = chains * self._shape[1] + draws // self._slab_length()
        for group in np.unique(groups):
            at = np.flatnonzero(groups == group)
            chain, first, last = int(chains[at[0]]), int(draws[at].min()), int(draws[at].max())
            slab = self._part(slice(chain, chain + 1), slice(first, last + 1))
            values[at] = slab[0, draws[at] - first].reshape(len(at), -1)[:, columns]
        return values

    def _slab_length(self) -> int:
        return max(1, min(self._chunk[1], MOST_HELD // self._n))

    def _window(self, window: int) -> Array:
        """Observations × draws, the draws in the file's order."""
        if self._held is None or self._held[0] != window:
            self._held = None
            start, stop = window * self._width, min((window + 1) * self._width, self._n)
            if self._direct:
                within = slice(start // self._inner, stop // self._inner)
                values = self._part(slice(None), slice(None), within).reshape(self._draws, -1).T
            else:
                values = self._from_copy(start, stop)
            self._held = window, values
        return self._held[1]

    def _from_copy(self, start: int, stop: int) -> Array:
        copy = self._copy = self._copy or self._write_copy()
        values = np.empty((stop - start, self._draws))
        for slab in self._slabs:
            length = slab.stop - slab.start
            copy.seek(8 * (slab.start * self._n + start * length))
            values[:, slab] = np.frombuffer(copy.read(8 * len(values) * length)).reshape(-1, length)
        return values

    def _write_copy(self) -> IO[bytes]:
        """Slabs of draws, one after another, each as aligned observations × draws."""
        chains, draws = self._shape[:2]
        step = self._slab_length()
        step *= max(1, MOST_HELD // 4 // self._n // step)
        copy = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, copy.close)
        for chain in range(chains):
            for start in range(0, draws, step):
                stop = min(start + step, draws)
                slab = self._part(slice(chain, chain + 1), slice(start, stop))
                aligned = slab.reshape(stop - start, -1).T[self._columns]
                try:
                    copy.write(np.ascontiguousarray(aligned, dtype=float).data)
                except OSError as error:
                    raise InputError(
                        f"reading this fit in blocks needs {8e-9 * self._draws * self._n:.1f} GB "
                        f"a variable in {tempfile.gettempdir()} ({error.strerror}); set TMPDIR"
                    ) from error
                self._slabs.append(slice(chain * draws + start, chain * draws + stop))
        return copy


def _places(shape: Sequence[int], orders: Mapping[int, Array], axes: range) -> Array:
    """Where each aligned element of some axes is in the file."""
    indices = np.ix_(*(orders.get(axis, np.arange(shape[axis])) for axis in axes))
    return np.ravel_multi_index(indices, [shape[axis] for axis in axes]).ravel()
