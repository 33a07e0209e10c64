"""What CmdStan costs: each model's compile, and a replicate beside the embedded sampler's.

Usage: CMDSTAN=... python benchmarks/cmdstan.py [MODEL...]
"""

import multiprocessing
import resource
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from loopit.stan import cmdstan
from loopit.study.design import registry
from loopit.study.design.cell import Cell
from loopit.study.design.config import load_config
from loopit.study.running import costs, replicate
from loopit.study.running.plan import Plan

REPLICATES = 5


def compile_cost(source: Path, executable: Path) -> tuple[float, float]:
    """CPU seconds and the largest process's MB, provided that this process has run no other."""
    cmdstan.compile_model(source, executable)
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def replicate_cost(cell: Cell, executable: Path | None) -> float:
    """The mean CPU seconds, less a first replicate, which also loads libraries."""
    numbers = replicate.ENTROPY_REPLICATES + np.arange(REPLICATES + 1)
    records = [replicate.redo(cell, int(number), executable) for number in numbers]
    for record in records:
        if record["failure"]:
            sys.exit(f"{cell.label} failed with {cell.backend}: {record['failure']}")
    return float(np.mean([record["seconds"] for record in records[1:]]))


def main(models: list[str]) -> None:
    cells = Plan(load_config()).cells.values()
    print("| Model | Observations | stanli (s) | CmdStan (s) | Compile (s) | Compile (MB) |")
    print("|---|--:|--:|--:|--:|--:|")
    for model in models:
        by_size = {costs.observations(cell): cell for cell in cells if cell.model == model}
        with tempfile.TemporaryDirectory() as folder, multiprocessing.Pool(1) as pool:
            executable, source = Path(folder, "model"), by_size[min(by_size)].stan_file
            seconds, mb = pool.apply(compile_cost, (source, executable))
            for n in sorted({min(by_size), max(by_size)}):
                embedded = replicate_cost(by_size[n], None)
                compiled = replicate_cost(replace(by_size[n], backend="cmdstan"), executable)
                figures = f"{embedded:.3f} | {compiled:.3f} | {seconds:.0f} | {mb:.0f}"
                print(f"| `{model}` | {n} | {figures} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main(sys.argv[1:] or list(registry.MODELS))
