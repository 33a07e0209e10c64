"""What reading a netCDF fit in blocks costs, against reading it whole, for each kind of chunk.

Usage: python benchmarks/netcdf_blocks.py [OBSERVATIONS]. Each check runs in a process of its own.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import h5netcdf
import numpy as np

CHECK = """
import resource, sys, time, loopit
from loopit.readers import blocks
if sys.argv[2] == "whole":
    blocks.MOST_HELD = 10**10
start = time.process_time()
pvalue = loopit.check(sys.argv[1]).pvalue
print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, pvalue)
"""


def write(path: Path, n: int, chunks: tuple[int, ...] | None) -> None:
    rng = np.random.default_rng(1)
    y = rng.normal(size=n)
    with h5netcdf.File(path, "w") as file:
        file.dimensions = {"chain": 4, "draw": 1000, "obs": n}
        file.create_group("observed_data").create_variable("y", ("obs",), data=y)
        log_lik, y_rep = (
            file.create_group(name).create_variable(
                "y", ("chain", "draw", "obs"), "f8", chunks=chunks
            )
            for name in ("log_likelihood", "posterior_predictive")
        )
        for chain in range(4):
            for draws in (slice(start, start + 250) for start in range(0, 1000, 250)):
                mu = rng.normal(y.mean(), n**-0.5, (250, 1))
                log_lik[chain, draws] = -0.5 * (y - mu) ** 2 - 0.5 * np.log(2 * np.pi)
                y_rep[chain, draws] = mu + rng.standard_normal((250, n))


def measure(path: Path, how: str) -> list[float]:
    output = subprocess.check_output([sys.executable, "-c", CHECK, str(path), how], text=True)
    return [float(value) for value in output.split()]


if __name__ == "__main__":
    n = int(sys.argv[1]) if sys.argv[1:] else 30_000
    print("| Chunks | CPU time, blocks / whole | Peak memory, GB: whole | In blocks |")
    print("|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for chunks in (None, (1, 250, 500), (1, 1, n)):
            write(path := Path(folder) / "fit.nc", n, chunks)
            whole, part = measure(path, "whole"), measure(path, "blocks")
            assert whole[2] == part[2]
            print(f"| {chunks} | {part[0] / whole[0]:.2f} | {whole[1]:.2f} | {part[1]:.2f} |")
