"""An influential outlier's LOO tail probability: PSIS, moment matching and the exact answer.

    python benchmarks/moment_matching.py

Without the outlier, the example regression's predictive distribution is a known Student-t.
"""

import json
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import loopit

EXAMPLES = Path(__file__).parents[1] / "examples" / "check"
SEEDS = range(1, 21)


def exact_tail(x: list[float], y: list[float]) -> float:
    design, df = np.column_stack([np.ones(len(x)), x]), len(x) - 3
    estimate, squares = np.linalg.lstsq(design[:-1], y[:-1])[:2]
    leverage = design[-1] @ np.linalg.solve(design[:-1].T @ design[:-1], design[-1])
    scale = np.sqrt(squares[0] / df * (1 + leverage))
    return stats.t.sf(y[-1], df, design[-1] @ estimate, scale)


def main() -> None:
    warnings.simplefilter("ignore", loopit.LoopitWarning)
    data = json.loads((EXAMPLES / "outlier.json").read_text())
    exact = exact_tail(data["x"], data["y"])
    print(f"exact 1 - PIT: {exact:.3g}; over {len(SEEDS)} seeds, estimate / exact:")
    for name, most in (("PSIS", 0), ("moment matched", 1)):
        results = [
            loopit.check(EXAMPLES / "regression.stan", data=data, seed=seed, moment_match=most)
            for seed in SEEDS
        ]
        ratio = np.array([1 - result.pit[-1] for result in results]) / exact
        k = np.array([result.loo.pareto_k[-1] for result in results if result.loo])
        print(
            f"{name:<15} median {np.median(ratio):.2f}, range {ratio.min():.2f} to "
            f"{ratio.max():.2f}, sd {ratio.std(ddof=1):.2f}; k {k.min():.2f} to {k.max():.2f}"
        )


if __name__ == "__main__":
    main()
