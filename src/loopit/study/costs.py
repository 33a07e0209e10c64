"""Rough costs of a cell, from which chunk sizes and cluster requests follow.

They were measured on one core of a 2.6 GHz AMD EPYC with the embedded sampler.
"""

from loopit.study.cell import Cell

#: Seconds per fit, and per observation, at 4000 draws.
_SECONDS = {
    "normal": (0.025, 2.2e-4),
    "gamm": (0.05, 4e-4),
    "binomial": (0.02, 8e-4),
    "poisson": (0.02, 8e-4),
    "binomial_regression": (0.02, 2e-3),
    "poisson_regression": (0.02, 1.3e-3),
}
_UNKNOWN_MODEL = (1.0, 4e-3)
_CMDSTAN_START = 1.0
_CHUNK_SIZES = (100_000, 5000, 2500, 1250, 1000, 500, 250, 100, 50, 25, 10, 5)
_CHUNK_SECONDS = 900


def observations(cell: Cell) -> int:
    from loopit.study.replicate import simulate

    return len(simulate(cell, 0)["y"]) if cell.is_fitted else cell.parameters["n"]


def seconds_per_replicate(cell: Cell, n: int) -> float:
    if not cell.is_fitted:
        return 1e-6 * n
    fixed, each = _SECONDS.get(cell.model, _UNKNOWN_MODEL)
    settings = cell.settings
    iterations = settings.chains * (settings.warmup + settings.draws) / 4400
    return (fixed + each * n) * iterations + _CMDSTAN_START * (cell.backend == "cmdstan")


def chunk_size(seconds: float) -> int:
    return next((size for size in _CHUNK_SIZES if size * seconds <= _CHUNK_SECONDS), 1)


def memory_mb(cell: Cell, n: int, replicates: int) -> int:
    """A process, one fit's arrays of observations × draws, and the chunk's results twice."""
    if not cell.is_fitted:
        return 500
    draws = cell.settings.chains * cell.settings.draws
    return int(400 + (5 * 8 * n * draws + 2 * 80 * n * replicates) / 2**20)
