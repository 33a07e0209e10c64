"""Write tests/fixtures/arviz_uniformity.json. Needs Python 3.12 and arviz-stats 1.3.3 or later."""

import json
from importlib.metadata import version
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

rng = np.random.default_rng(1)
samples = {
    "uniform": rng.random(40).round(6),
    "too_narrow": rng.beta(0.6, 0.6, 40).round(6),
    "too_wide": rng.beta(2.5, 2.5, 60).round(6),
    "biased": rng.beta(1.0, 1.6, 25).round(6),
    "evenly_spaced": (np.arange(10) + 0.5) / 10,
    "ranks": rng.integers(1, 11, 30) / 11,
}
cases = {}
for name, u in samples.items():
    cases[name] = {"u": u.tolist()}
    for test in ("pot_c", "prit_c", "piet_c"):
        pvalue, _, shapley = array_stats.uniformity_test(u, method=test)
        cases[name][test] = float(pvalue)
    cases[name]["piet_c_shapley"] = shapley.tolist()

path = Path(__file__).parents[1] / "fixtures" / "arviz_uniformity.json"
path.write_text(json.dumps({"arviz_stats": version("arviz-stats"), "cases": cases}) + "\n")
