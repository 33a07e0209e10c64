"""What a replicate costs, from which chunk sizes, cluster requests and estimates follow."""

from functools import cache

from loopit.study.cell import Cell
from loopit.study.replicate import simulate

#: Where the times were measured, with the embedded sampler.
MACHINE = "one core of a 2.6 GHz AMD EPYC"
#: To start a job.
JOB_SECONDS = 0.8
#: Seconds per fit, and per observation, with 4 chains of 100 + 1000 iterations.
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
#: Seconds per observation to draw and test independent PITs, and to test a fit's stored ones.
_INDEPENDENT_SECONDS = 1e-6
_TEST_SECONDS = 1e-5
_SIMULATE_SECONDS = 2e-6
#: The extension's refits, as multiples of a fit.
_BOOTSTRAP = 0.7
_INTEGRATED = {"normal": 0.7, "gamm": 0.7}
_INTEGRATED_COUNTS = 2.0
#: Stored bytes per replicate, and per observation.
_BYTES = {
    "simulate": (10, 8),
    "fit": (200, 52),
    "test": (330, 0),
    "independent": (64, 0),
    "bootstrap": (80, 12),
    "integrated": (80, 12),
}

_CHUNK_SIZES = (100_000, 5000, 2500, 1250, 1000, 500, 250, 100, 50, 25, 10, 5, 2)
_CHUNK_SECONDS = 1000
_CHUNK_OBSERVATIONS = 1_300_000


@cache
def observations(cell: Cell) -> int:
    """In the cell's first dataset."""
    return len(simulate(cell, 0)["y"]) if cell.is_fitted else cell.parameters["n"]


def seconds_per_replicate(cell: Cell) -> float:
    """Of a fit, or of a sample of independent PITs."""
    if not cell.is_fitted:
        return _INDEPENDENT_SECONDS * observations(cell)
    fixed, each = _SECONDS.get(cell.model, _UNKNOWN_MODEL)
    draws = cell.settings.chains * cell.settings.draws / 4000
    return (fixed + each * observations(cell)) * draws + _CMDSTAN_START * (
        cell.backend == "cmdstan"
    )


def stage_seconds(rule: str, cell: Cell, fit_seconds: float) -> float:
    """Per replicate in one of the workflow's rules."""
    if rule == "simulate":
        return _SIMULATE_SECONDS * observations(cell)
    if rule == "test":
        return _TEST_SECONDS * observations(cell)
    integrated = _INTEGRATED.get(cell.model, _INTEGRATED_COUNTS)
    return fit_seconds * {"bootstrap": _BOOTSTRAP, "integrated": integrated}.get(rule, 1)


def stage_bytes(rule: str, cell: Cell) -> int:
    fixed, each = _BYTES[rule]
    return fixed + each * observations(cell)


def chunk_size(cell: Cell, seconds: float) -> int:
    """The largest that is short enough to lose, and small enough to hold in memory."""
    most = _CHUNK_SECONDS / seconds
    if cell.is_fitted:
        most = min(most, _CHUNK_OBSERVATIONS / observations(cell))
    return next((size for size in _CHUNK_SIZES if size <= most), 1)


def memory_mb(rule: str, cell: Cell, replicates: int) -> int:
    """The processes, one fit's arrays of observations × draws, and the chunk's results twice."""
    if not cell.is_fitted:
        return 600
    n, draws = observations(cell), cell.settings.chains * cell.settings.draws
    fit = 0 if rule == "test" else 3 * 8 * n * draws
    return int(500 + (fit + 2 * 70 * n * replicates) / 2**20)
