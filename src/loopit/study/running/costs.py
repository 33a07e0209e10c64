"""What a replicate costs, from which chunk sizes, cluster requests and estimates follow.

Times are CPU times, tested against the published run's; `loopit estimate --measure` takes them
again. Memory is from the workflow's benchmark files, and disk from the sizes of chunks.
"""

from functools import cache

from loopit.study.design.cell import Cell
from loopit.study.running.replicate import simulate

#: Where the times were measured, with the embedded sampler.
MACHINE = "a 2.6 GHz AMD EPYC with every core busy"
#: To start a job.
JOB_SECONDS = 1.0
#: Seconds per fit, and per observation, at 4000 draws.
_FIT_SECONDS = {
    "normal": (0.026, 2.6e-4),
    "gamm": (0.04, 3.7e-4),
    "binomial": (0.035, 8.6e-4),
    "poisson": (0.035, 8.6e-4),
    "binomial_regression": (0.035, 1.55e-3),
    "poisson_regression": (0.035, 1.07e-3),
}
#: The GAMM's time above is for up to so many basis functions, and each further one adds so much.
_BASES, _BASIS_SECONDS = 12, 4.2e-3
#: A guess, for a user's model that has not been timed.
_UNKNOWN_MODEL = (1.0, 4e-3)
#: What CmdStan adds to a fit of 4000 draws. It grows with the columns of its files.
_CMDSTAN_SECONDS = {"normal": 0.1, "gamm": 0.2, "binomial": 0.4, "poisson": 0.4}
_CMDSTAN_OTHERS = 1.0
#: The extension's refits, as multiples of a fit: for any model, and for those that differ.
_REFITS: dict[str, tuple[float, dict[str, float]]] = {
    "bootstrap": (0.8, {}),
    "one_fit": (2.2, {"normal": 3.6}),
    "integrated": (1.6, {"normal": 0.85, "gamm": 0.85, "binomial_regression": 2.0}),
}
#: Stored bytes per replicate, and per observation.
_BYTES = {
    "fit": (180, 52),
    "test": (440, 0),
    "independent": (80, 0),
    "bootstrap": (80, 12),
    "one_fit": (110, 4),
    "integrated": (80, 12),
}

_CHUNK_SIZES = (100_000, 5000, 2500, 1250, 1000, 500, 250, 100, 50, 25, 10, 5, 2)
_CHUNK_SECONDS = 1200
_CHUNK_OBSERVATIONS = 2_000_000
#: Python takes 150 MB. On SLURM, two Snakemake processes of 190 MB each wrap every job.
_BASE_MB = 600


@cache
def observations(cell: Cell) -> int:
    """In the cell's first dataset."""
    return len(simulate(cell, 0)["y"]) if cell.is_fitted else cell.parameters["n"]


def seconds_per_replicate(cell: Cell) -> float:
    """Of a fit, or of drawing and testing a sample of independent PITs."""
    if not cell.is_fitted:
        return 7e-7 * observations(cell)
    fixed, each = _FIT_SECONDS.get(cell.model, _UNKNOWN_MODEL)
    draws = cell.settings.chains * cell.settings.draws
    if cell.model == "gamm":
        fixed += _BASIS_SECONDS * max(0, cell.parameters["k"] - _BASES)
    if cell.backend == "cmdstan":
        fixed += _CMDSTAN_SECONDS.get(cell.model, _CMDSTAN_OTHERS)
    return (fixed + each * observations(cell)) * draws / 4000


def stage_seconds(rule: str, cell: Cell, fit_seconds: float) -> float:
    """Per replicate in one of the workflow's rules."""
    if rule in _REFITS:
        usual, by_model = _REFITS[rule]
        return fit_seconds * by_model.get(cell.model, usual)
    n = observations(cell)
    others = {"simulate": 1e-6 * n, "test": 3.7e-5 * n + 2.2e-8 * n * min(n, 2500)}
    return others.get(rule, fit_seconds)


def stage_bytes(rule: str, cell: Cell) -> int:
    """Per replicate in one of the workflow's rules."""
    if rule == "simulate":  # compression leaves the real numbers that vary between datasets
        first, second = simulate(cell, 0), simulate(cell, 1)
        varying = [v for k, v in first.items() if v.tobytes() != second.get(k, v).tobytes()]
        return sum(v.size * (8 if v.dtype.kind == "f" else 2) for v in varying)
    fixed, each = _BYTES[rule]
    return fixed + each * observations(cell)


def chunk_size(cell: Cell, seconds: float) -> int:
    """The largest that is short enough to lose, and small enough to hold in memory."""
    most = _CHUNK_SECONDS / seconds
    if cell.is_fitted:
        most = min(most, _CHUNK_OBSERVATIONS / observations(cell))
    return next((size for size in _CHUNK_SIZES if size <= most), 1)


def memory_mb(rule: str, cell: Cell, replicates: int) -> int:
    """The processes, one fit's arrays of observations × draws, and the chunk's results."""
    if not cell.is_fitted:
        return _BASE_MB + 100
    n, draws = observations(cell), cell.settings.chains * cell.settings.draws
    fit = 0 if rule == "test" else 24 * n * draws
    return _BASE_MB + (fit + 90 * n * replicates) // 2**20
