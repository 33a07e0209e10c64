"""Reads a cell's stored chunks and reduces them to rows of the run's tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from loopit.base.types import Array, Floats
from loopit.study.storage.chunks import LINEAGE, Columns, Span, is_result, read_span
from loopit.study.storage.manifest import Manifest, StoredCell
from loopit.study.summaries import paired, rates

Row = dict[str, Any]
_ECDF_POINTS = np.linspace(0.05, 0.95, 19)


@dataclass(frozen=True)
class Scores:
    """By (PIT, test), with NaN for failed replicates, and each replicate's number of PITs."""

    values: dict[tuple[str, str], Floats]
    sizes: Array

    def usable(self, pair: tuple[str, str]) -> Floats:
        scores = self.values.get(pair, np.empty(0))
        return scores[~np.isnan(scores)]

    def rejections(self, pair: tuple[str, str], alpha: float) -> tuple[Array, Array]:
        """Which replicates are usable, and which of those are rejected."""
        usable = ~np.isnan(self.values[pair])
        return usable, rates.rejected(pair[1], self.values[pair][usable], self.sizes[usable], alpha)


def cell_columns(cell: StoredCell) -> Row:
    return {
        "cell": cell.label,
        "experiments": " ".join(cell.experiments),
        "dgp": cell.dgp,
        "model": cell.model,
        **cell.parameters,
        "is_null": cell.null == cell.label,
    }


def read_fits(folder: Path, replicates: int, *arrays: str) -> Columns:
    """Every scalar column, the Pareto k values, and the named arrays."""

    def keep(name: str) -> bool:
        return name in arrays or not name.startswith(("pit.", "y_rep", LINEAGE))

    return read_span(folder, Span(0, replicates), keep)


def read_scores(run: Manifest, cell: StoredCell, replicates: int) -> Scores:
    columns = read_span(run.chunks(cell, "tests"), Span(0, replicates), is_result)
    if cell.is_fitted:
        fits = read_fits(run.chunks(cell, "fits"), replicates)
        columns |= {name: values for name, values in fits.items() if name.startswith("score.")}
        sizes = np.array([len(k) for k in fits["pareto_k"]])
    else:
        sizes = np.full(replicates, cell.parameters["n"])
    pairs = {(name.split(".")[1], name.split(".")[2]): v for name, v in columns.items()}
    return Scores(dict(sorted(pairs.items())), sizes)


def rate_rows(cell: StoredCell, scores: Scores, null: Scores | None, alpha: float) -> Iterator[Row]:
    """``null`` holds the null cell's scores, for size-adjusted power."""
    for (pit, test), values in scores.values.items():
        usable, rejections = scores.rejections((pit, test), alpha)
        adjustable = null is not None and cell.null != cell.label
        reference = null.usable((pit, test)) if null and adjustable else np.empty(0)
        yield (
            cell_columns(cell)
            | {"pit": pit, "test": test, "alpha": alpha}
            | rates.summarise(rejections, int(np.sum(~usable)))
            | rates.size_adjusted(values[usable], reference, alpha)
        )


def paired_outcomes(cell: StoredCell, scores: Scores, alpha: float) -> dict[paired.Column, Array]:
    return {
        (cell.label, *pair): paired.outcomes(*scores.rejections(pair, alpha))
        for pair in scores.values
    }


def diagnostics_row(cell: StoredCell, stage: str, fits: Columns) -> Row:
    usable = fits["failure"] == ""
    row = cell_columns(cell) | {"stage": stage}
    row |= {"replicates": int(usable.sum()), "failed": int(np.sum(~usable))}
    if not usable.any():
        return row
    rhat, divergent = fits["rhat"][usable], fits["divergences"][usable] > 0
    pareto_k = np.concatenate(fits["pareto_k"])
    gaps = fits.get("entropy_gap", np.empty(0))
    gaps = gaps[~np.isnan(gaps)]
    return row | {
        "observations": len(pareto_k) / usable.sum(),
        "divergent": int(divergent.sum()),
        "high_rhat": int(np.sum(rhat > 1.05)),
        "unconverged": int(np.sum(divergent | (rhat > 1.05))),
        "max_rhat": rhat.max(),
        "min_ess_bulk": fits["ess_bulk"][usable].min(),
        "median_ess_bulk": np.median(fits["ess_bulk"][usable]),
        "min_ess_tail": fits["ess_tail"][usable].min(),
        "high_pareto_k_share": np.mean(pareto_k > 0.7),
        "p_loo": fits["p_loo"][usable].mean(),
        "entropy_gap": gaps.mean() if len(gaps) else np.nan,
        "entropy_gap_mcse": gaps.std(ddof=1) / np.sqrt(len(gaps)) if len(gaps) > 1 else np.nan,
        "entropy_replicates": len(gaps),
        "seconds": fits["seconds"].mean(),
    }


def failure_rows(cell: StoredCell, stage: str, fits: Columns) -> Iterator[Row]:
    for number in np.flatnonzero(fits["failure"] != ""):
        reason = str(fits["failure"][number])
        yield {"cell": cell.label, "stage": stage, "replicate": number, "reason": reason}


def dependence_rows(cell: StoredCell, fits: Columns, kinds: tuple[str, ...]) -> Iterator[Row]:
    """The variance of the PITs' ECDF across replicates, over its value z(1 − z)/n if independent.

    The ratio is averaged over z = 0.05, 0.1, …, 0.95.
    """
    z = _ECDF_POINTS
    for kind in kinds:
        samples = [u for u in fits[f"pit.{kind}"] if len(u)]
        if len(samples) < 2:
            continue
        n = np.array([len(u) for u in samples])
        ecdf = np.array([np.searchsorted(np.sort(u), z, side="right") / len(u) for u in samples])
        ratios = np.mean((ecdf - ecdf.mean(axis=0)) ** 2 / (z * (1 - z)), axis=1) * n
        ratios *= len(n) / (len(n) - 1)
        yield cell_columns(cell) | {
            "pit": kind,
            "replicates": len(n),
            "observations": n.mean(),
            "p_loo": np.nanmean(fits["p_loo"]),
            "variance_ratio": ratios.mean(),
            "mcse": ratios.std(ddof=1) / np.sqrt(len(n)),
        }
