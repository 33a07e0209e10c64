"""Make the example data in this folder. All of it is simulated."""

from pathlib import Path

import numpy as np
from scipy.special import expit, ndtr

FOLDER = Path(__file__).parent


def write(name: str, **data: object) -> None:
    lines = (f'  "{key}": {np.asarray(value).tolist()}' for key, value in data.items())
    (FOLDER / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main() -> None:
    rng = np.random.default_rng(1)

    # Trays of 20 seeds. Trays differ by more than the binomial allows: the truth is beta-binomial.
    x = rng.uniform(-1, 1, 120).round(2)
    mean, phi = expit(0.3 + x), 8
    y = rng.binomial(20, rng.beta(mean * phi, (1 - mean) * phi))
    write("seeds.json", N=120, x=x, trials=np.full(120, 20), y=y)

    # A line with normal noise, and a last point that is far out in both x and y.
    x = np.append(rng.normal(size=29), 4).round(2)
    y = 1 + 0.5 * x + np.append(rng.normal(size=29), 7)
    write("outlier.json", N=30, x=x, y=y.round(2))

    # PITs from predictions that are too narrow.
    pits = ndtr(rng.normal(0, 1.4, 100))
    rows = "".join(f"{i},{pit:.8f}\n" for i, pit in enumerate(pits, 1))
    (FOLDER / "pits.csv").write_text("id,pit\n" + rows)


if __name__ == "__main__":
    main()
