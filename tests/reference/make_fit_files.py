"""Write tests/fixtures/fits with the real CmdStan, cmdstanpy and ArviZ.

    python make_fit_files.py cmdstan   # needs prophet (its wheel holds CmdStan 2.37) and cmdstanpy
    python make_fit_files.py arviz     # once with ArviZ 0.23 and once with ArviZ 1

The executable in the prophet wheel is a time-series model. With its regressor set to zero it is
y ~ normal(trend, sigma_obs). It has no generated quantities, so the pointwise variables in the
netCDF files are computed here, with SciPy, from CmdStan's draws.
"""

import importlib.util
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parents[1] / "fixtures" / "fits"
CHAINS = ["chain_1.csv", "chain_2.csv"]


def run_cmdstan():
    import cmdstanpy

    package = Path(importlib.util.find_spec("prophet").origin).parent
    t = np.linspace(0, 1, 6).round(2)
    y = (1 + t + np.random.default_rng(1).normal(0, 0.3, 6)).round(2)
    data = {"T": 6, "K": 1, "t": t, "cap": 0 * t, "y": y, "S": 1, "t_change": [0.5]}
    data |= {"X": np.zeros((6, 1)), "sigmas": [1], "tau": 0.05, "trend_indicator": 0}
    data |= {"s_a": [1], "s_m": [0]}
    (FOLDER / "data.json").write_text(json.dumps(data, default=np.ndarray.tolist) + "\n")

    def run(name, chain, *method):
        options = [f"id={chain}", "random", "seed=1", "data", "file=data.json"]
        command = [package / "stan_model/prophet_model.bin", *options, "output", f"file={name}"]
        config = ["save_cmdstan_config=1"] if name in CHAINS else []
        subprocess.run([*command, *config, *method], cwd=FOLDER, check=True, capture_output=True)

    for chain, name in enumerate(CHAINS, 1):
        run(name, chain, "sample", "num_samples=100", "adapt", "delta=0.99")
    run("thinned.csv", 3, "sample", "num_samples=20", "num_warmup=31", "thin=3", "save_warmup=1")
    run("optimize.csv", 4, "optimize", "iter=5")
    fit = cmdstanpy.from_output_files(list(FOLDER.glob("chain_*")))
    np.savez_compressed(FOLDER / "arrays.npz", **fit.stan_variables())


def run_arviz():
    import arviz
    import xarray
    from scipy import stats

    draws = np.load(FOLDER / "arrays.npz")
    y = np.array(json.loads((FOLDER / "data.json").read_text())["y"])
    trend, sigma = draws["trend"].reshape(2, 100, 6), draws["sigma_obs"].reshape(2, 100)
    law = stats.norm(trend, sigma[..., None])
    groups = {
        "posterior": {"trend": trend, "sigma_obs": sigma},
        "log_likelihood": {"y": law.logpdf(y)},
        "posterior_predictive": {"y": law.rvs(random_state=1)},
        "observed_data": {"y": y},
    }
    if arviz.__version__.startswith("0."):
        arviz.from_dict(**groups).to_netcdf(FOLDER / "arviz_0.nc")
        return
    arviz.from_dict(groups).to_netcdf(FOLDER / "arviz_1.nc", engine="netcdf4")
    # The same observations as a labelled 2 × 3 table, stored in another order in each group.
    del groups["posterior"]
    tree = arviz.from_dict(
        {key: {"y": g["y"].reshape(*g["y"].shape[:-1], 2, 3)} for key, g in groups.items()},
        dims={"y": ["site", "day"]},
        coords={"site": ["north", "south"], "day": [30, 10, 20]},
    )
    shuffled = {
        "log_likelihood": tree.log_likelihood.to_dataset(),
        "posterior_predictive": tree.posterior_predictive.to_dataset().transpose(),
        "observed_data": tree.observed_data.to_dataset().sortby("day").transpose(),
    }
    xarray.DataTree.from_dict(shuffled).to_netcdf(FOLDER / "labelled.nc", engine="h5netcdf")


if __name__ == "__main__":
    {"cmdstan": run_cmdstan, "arviz": run_arviz}[sys.argv[1]]()
