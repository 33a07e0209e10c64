"""Write tests/fixtures/generated with a real CmdStan: python make_generated_files.py [EXECUTABLE]

Two chains with saved warm-up, and standalone generated quantities run on them, once chain by
chain and once in a single process.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "fixtures" / "generated"
PROGRAM = """
data { int N; vector[N] y; }
parameters { real mu; real<lower=0> sigma; }
model { y ~ normal(mu, sigma); }
generated quantities {
  vector[N] log_lik, cdf;
  for (i in 1:N) {
    log_lik[i] = normal_lpdf(y[i] | mu, sigma);
    cdf[i] = normal_cdf(y[i] | mu, sigma);
  }
}
"""


def compiled(folder):
    import cmdstanpy

    (path := Path(folder) / "m.stan").write_text(PROGRAM)
    return cmdstanpy.CmdStanModel(stan_file=path).exe_file


def run(executable, output, *method):
    options = ["random", "seed=1", "data", "file=data.json", "output", f"file={output}"]
    command = [executable, *options, "sig_figs=6", *method]
    subprocess.run(command, cwd=FOLDER, check=True, capture_output=True)


if __name__ == "__main__":
    y = [172.1, 165.3, 180.4, 169.9, 158.7, 175.2]
    (FOLDER / "data.json").write_text(json.dumps({"N": len(y), "y": y}) + "\n")
    with tempfile.TemporaryDirectory() as scratch:
        executable = sys.argv[1] if sys.argv[1:] else compiled(scratch)
        lengths = ["num_warmup=151", "num_samples=120", "thin=3", "save_warmup=1"]
        run(executable, "fit.csv", "sample", *lengths, "num_chains=2", "adapt", "delta=0.95")
        generate = ["generate_quantities", "fitted_params=fit.csv", "num_chains=2"]
        run(executable, "joint.csv", *generate)
        for chain in (1, 2):
            run(executable, f"gq_{chain}.csv", generate[0], f"fitted_params=fit_{chain}.csv")
