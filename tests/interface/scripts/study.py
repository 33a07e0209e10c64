"""The study's commands, with each flag and config key, a user's own code, and a run's files."""

import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from seen import command, file_type, outline, present, show

OWN = """
import numpy as np
from scipy import stats

from loopit.models import Model


def poisson(rng, *, level: float, n: int = 12):
    return {"y": rng.poisson(level, n), "exposure": np.ones(n)}


class Rate(Model):
    stan_file = "rate.stan"
    counts = True
    monitor = ("rate",)
    settings = {"adapt_delta": 0.9}

    def __init__(self, data, *, shape: float = 2.0):
        super().__init__(data)
        self.shape = shape

    def stan_data(self):
        return {"total": self.y.sum(), "exposure": self.data["exposure"].sum(), "shape": self.shape}

    def predictive(self, draws, rng):
        return stats.poisson(draws["rate"][:, None])


def middle(u):
    return stats.binomtest(int(np.sum(u < 0.5)), len(u))
"""
RATE = """
data { int total; real exposure; real shape; }
parameters { real<lower=0> rate; }
model { rate ~ gamma(shape, 0.5); total ~ poisson(exposure * rate); }
"""
MINE = """
run: mine
seed: 7
replicates: 100
alpha: 0.1
only: [own]
chunk_size: 3
sampler: {chains: 2, warmup: 50, draws: 50}
tests: {own.py:middle: [loo_cdf, spp], pitos: []}
experiments:
  own:
    title: Counts
    dgp: own.py:poisson
    model: own.py:Rate
    grid: {shape: 3}
    cells: [{level: 4}]
    null_at: {}
    x: level
extension:
  by_default: false
  experiments:
    refits: {experiment: own, where: {level: 4}, methods: calibrated, replicates: 3}
"""
#: Each built-in DGP and model, with each parameter.
BUILT_IN = [
    ("gamm", "gamm", "groups: 6, m: 4, sigma: 0.2, tau: 0.3, k: 6"),
    ("student_t", "normal", "groups: 4, m: 3, nu: .inf, sigma: 0.1, mu0: 1, tau: 2"),
    ("lognormal", "normal", "groups: 4, m: 3, sigma: 0.2, mu0: 0, tau: 1"),
    ("skewed", "normal", "groups: 4, m: 3, sigma: 0.2, mu0: 0, tau: 1"),
    ("gennorm", "normal", "groups: 4, m: 3, beta: 4, scale: 0.5, mu0: 1, tau: 1"),
    ("betabinomial", "binomial", "groups: 4, m: 3, phi: 20, trials: 10, mu0: 0, tau: 1"),
    ("negbin", "poisson", "groups: 4, m: 3, phi: 20, mu0: 1, tau: 1"),
    ("nabiximols_betabinomial", "binomial_regression", "phi: 20"),
    ("nabiximols_negbin", "poisson_regression", "phi: 20"),
]
EVERY = """
run: every
nabiximols_csv: trial.csv
sampler:
  {backend: stanli, chains: 1, warmup: 30, draws: 50, adapt_delta: 0.85, max_treedepth: 8,
   models: {gamm: {chains: 2, warmup: 40, draws: 25, adapt_delta: 0.9, max_treedepth: 9}}}
tests:
  ad: [loo_cdf, loo_rank, posterior_cdf, posterior_rank, spp, upc, independent, loo_integrated]
extension:
  experiments:
    both: {experiment: my_negbin, methods: [calibrated, integrated]}
    size_normal: null
experiments:
  table1: null
  uniform: {dgp: independent, model: none, grid: {family: [A, B, C], k: 2, n: 9}, replicates: 9}
  trial: {dgp: nabiximols_negbin, model: poisson, grid: {phi: 9, calibration: trial.json}}
""" + "".join(f"  my_{d}: {{dgp: {d}, model: {m}, grid: {{{g}}}}}\n" for d, m, g in BUILT_IN)


def process(*arguments):
    done = subprocess.run([sys.executable, "-m", "loopit", *arguments], capture_output=True)
    assert done.returncode == 0, (done.stdout + done.stderr).decode()


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


for name, text in {"own.py": OWN, "rate.stan": RATE, "mine.yaml": MINE, "trial.csv": ""}.items():
    Path(name).write_text(text)
seen = {"version": "version" in command("--version")}

# A whole run, and what it writes.
process("reproduce", "mine.yaml", "--config", "replicates=3", "--cores", "1", "all", "extension")
run, cell = Path("results/mine"), "poisson-Rate-level_4-shape_3"
written = [path for folder in (run, run / "extension") for path in folder.glob("*")]
written += [path for folder in (run, run / "extension") for path in folder.glob("[ft]*/[!.]*")]
seen["files"] = present(path.relative_to(run) for path in written)
for path in sorted(run.rglob("*.csv")):
    seen[str(path.relative_to(run))] = present(next(csv.reader(path.read_text().splitlines())))
seen["run.json"] = outline(json.loads((run / "run.json").read_text()))
for folder in (run, run / "extension"):
    seen[f"rates in {folder.name}"] = {
        f"{row['pit']} {row['test']}": [row[key] for key in ("cell", "alpha", "replicates")]
        for row in rows(folder / "rates.csv")
    }
for stage in ("data", "fits", "tests-*", "bootstrap"):
    (path,) = run.glob(f"cells/{cell}-*/{stage}/0-3.npz")
    with np.load(path) as chunk:
        seen[f"chunk of {stage}"] = present(chunk)
seen["status"] = ["100%" in command("status", *more) for more in ([], ["mine", "--verify"], [run])]
command("replay", "mine", cell, 2, "--pit", "spp", "--plot", "spp.pdf", "--data", "data.json")
seen["replay"] = [file_type("spp.pdf"), json.loads(Path("data.json").read_text())]
command("publish", run, "--to", "snapshot")
command("publish", run)
seen["publish"] = [
    rows(Path(folder, "rates.csv")) == rows(run / "rates.csv")
    for folder in ("snapshot", "results/reference")
]
command("replay", "reference", cell, 0)
seen["replay's own names"] = present(Path().glob(f"{cell}-*"))
options = ["--measure", "--extension", "--cores", 4]
seen["estimate"] = "core-hours" in command("estimate", "--configfile", "mine.yaml", *options)

# Every other key. A config keeps its cells' labels and their datasets.
shutil.copy(Path(__file__).parents[3] / "config" / "nabiximols_calibration.json", "trial.json")
Path("every").mkdir()
Path("every/config.yaml").write_text(EVERY)
for dgp, model, grid in BUILT_IN:
    given = dict(pair.split(": ") for pair in grid.replace(".inf", "inf").split(", "))
    label = "-".join([dgp, model, *(f"{name}_{value}" for name, value in sorted(given.items()))])
    command("replay", "every", label, 1, "--data", "data.json", "--plot", "plot.svg")
    data = json.loads(Path("data.json").read_text())
    seen[label] = {"entries": present(data), "y": data["y"][:12]}
table = command("estimate", "--quick", "every/config.yaml", "--config", "only=[uniform, trial]")
seen["estimated"] = present(line.split()[0] for line in table.splitlines()[1:4])
options = ["--config", "only=my_negbin", "sampler.draws=30", "--directory", ".", "--slurm", "-n"]
process("reproduce", "--quick", "--configfile", "every/config.yaml", *options, "all", "calibrate")
command("reproduce", "--config", "no_such_key=1", status=2)
show(seen)
