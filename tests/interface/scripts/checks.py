"""`loopit.check` and `loopit check`, with each input, option, family, attribute and JSON key."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import special, stats
from seen import attributes, command, file_type, outline, show

import loopit

FITS = Path(__file__).parents[2] / "fixtures" / "fits"
PROGRAM = """
data { int N; array[N] int count; }
parameters { real<lower=0> rate; }
model { rate ~ gamma(2, 0.5); count ~ poisson(rate); }
generated quantities {
  vector[N] ll, upto, below;
  array[N] int y_rep, again;
  for (i in 1:N) {
    ll[i] = poisson_lpmf(count[i] | rate);
    upto[i] = poisson_cdf(count[i] | rate);
    below[i] = count[i] == 0 ? 0 : poisson_cdf(count[i] - 1 | rate);
    y_rep[i] = poisson_rng(rate);
    again[i] = poisson_rng(rate);
  }
}
"""
rng, seen = np.random.default_rng(1), {}


def exact(content):
    """A result's JSON, less the words of its prose."""
    return content | {key: outline(content[key]) for key in ("source", "verdict", "warnings")}


def brief(result):
    return attributes(result, "rejected method test pvalue alpha n suggestions influential")


def as_json(*arguments, **options):
    return json.loads(command("check", *arguments, "--json", **options))


# PIT values.
u = rng.beta(0.3, 0.3, 30)
table = pd.DataFrame({"first": rng.random(30), "second": u})
table.to_csv("two.csv", index=False)
text = "pit\n" + "\n".join(map(str, u))
Path("pits.csv").write_text(text)
result = loopit.check(u)
seen["given"] = exact(result.to_dict())
seen["attributes"] = attributes(result, "pvalues pit seed loo sampling calibration")
seen["types"] = outline(attributes(result, "source verdict warnings steps suggestions influential"))
seen["printed"] = [result.verdict in said for said in (str(result), command("check", "pits.csv"))]
seen["tables"] = [
    brief(loopit.check(source="pits.csv")),
    brief(loopit.check(io.StringIO(text), alpha=1e-30)),
    brief(loopit.check(table, column="second")),
    brief(loopit.check(Path("two.csv"), column="1")),
]
for test in ("pot_c", "prit_c", "piet_c", "ks", "ad", "cvm", "watson", "pitos"):
    seen[f"test {test}"] = brief(loopit.check(u, test=test))
z = stats.norm.ppf((np.arange(400) + 0.5) / 400)
shapes = {"wide": z / 2, "low": z + 0.5, "high": z - 0.5, "outlier": np.r_[z, 7]}
seen["shapes"] = {k: loopit.check(stats.norm.cdf(v)).suggestions for k, v in shapes.items()}
ax = Figure().subplots()
seen["axes"] = result.plot(ax=ax, tilted=False, gamma=0.1, envelope=True) is ax
result.plot("a.pdf")
result.plot(path="b.svg")
seen["--column"] = exact(as_json("two.csv", "--column", "second", "--test", "ad", "--alpha", 0.1))
seen["standard input"] = [as_json(*name, stdin=text)["pvalue"] for name in (["-"], [])]
command("check", "pits.csv", "--plot", "c.png", "--no-tilted", "--gamma", 0.1, "--envelope")
command("check", "pits.csv", "--plot", "d.jpg", "--tilted", "--fail-on-reject", status=3)
command("check", "two.csv", "--column", 1, "--fail-on-reject", "--quiet")
command("check", "two.csv", status=2)
seen["plots"] = list(map(file_type, ["a.pdf", "b.svg", "c.png", "d.jpg"]))

# Arrays of draws.
y = rng.normal(size=12)
normal = stats.norm(rng.normal(y.mean(), 12**-0.5, (1000, 1)), 1)
arrays = {"log_lik": normal.logpdf(y), "cdf": normal.cdf(y)}
for method in ("loo", "spp", "upc", "sequence"):
    result = loopit.check(**arrays, method=method, seed=2)
    seen[f"method {method}"] = exact(result.to_dict())
seen["steps"] = [attributes(step, "method test pvalue") for step in result.steps]
seen["loo"] = attributes(result.loo, "pareto_k threshold p_loo elpd_loo unreliable mended")
y_rep = normal.rvs((1000, 12), rng)
seen["y_rep"] = exact(loopit.check(log_lik=arrays["log_lik"], y=y, y_rep=y_rep).to_dict())
counts = rng.poisson(4, (3, 4))
poisson = stats.poisson(rng.gamma(counts.sum(), 1 / 12, (1000, 1, 1)))
jumps = {"cdf": poisson.cdf(counts), "cdf_below": poisson.cdf(counts - 1)}
seen["counts"] = exact(loopit.check(log_lik=poisson.logpmf(counts), **jumps, seed=3).to_dict())
named = {"ll": arrays["log_lik"], "upto": arrays["cdf"]}
seen["names"] = brief(loopit.check(named, log_lik="ll", cdf="upto"))
seen["usual names"] = brief(loopit.check(arrays))

# Each family, with a parameter near 0.5.
half = rng.normal(0.5, 0.03, 400)
draws = {"half": half, "mu": half, "sigma": 2 * half[::-1], "logit": special.logit(half)}
for outcome, families in [
    (y, "normal; normal(half, 2); student_t(4, half, 2); cauchy(half, 2); logistic(half, 2)"),
    (y, "double_exponential(half, 2)"),
    (np.exp(y), "lognormal(half, 2); exponential(half); gamma(2, half); weibull(half, 2)"),
    (special.expit(y), "beta(half, 2)"),
    (1 * (y > 0), "bernoulli(half); bernoulli_logit(logit)"),
    (counts.ravel(), "binomial(trials, half); binomial_logit(trials, logit)"),
    (counts.ravel(), "beta_binomial(trials, half, 2); poisson_log(sigma)"),
    (counts.ravel() // 3, "poisson(half); neg_binomial_2(half, 2); neg_binomial_2_log(half, 2)"),
]:
    for family in families.split("; "):
        data = pd.DataFrame({"y": outcome, "trials": 12})
        result = loopit.check(draws, data=data, family=family)
        seen[family] = [result.pvalue, result.pit.mean(), result.loo.elpd_loo]

# Finished fits.
chains, family = [FITS / "chain_1.csv", FITS / "chain_2.csv"], "normal(trend, sigma_obs)"
seen["CmdStan"] = exact(as_json(*chains, "--data", FITS / "data.json", "--family", family))
seen["ArviZ"] = exact(as_json(FITS / "arviz_1.nc", "--family", family, "--method", "spp"))
seen["paths"] = brief(loopit.check(chains, data=FITS / "data.json", family=family))

# A Stan program, on counts that are far too spread out for it.
data = {"N": 12, "count": [0, 0, 0, 1, 0, 12, 14, 0, 13, 1, 11, 0]}
Path("model.stan").write_text(PROGRAM)
Path("data.json").write_text(json.dumps(data))
names = {"log_lik": "ll", "cdf": "upto", "cdf_below": "below", "y": "count"}
sampler = {"chains": 2, "warmup": 100, "draws": 200, "adapt_delta": 0.9, "seed": 2, "workers": 1}
options = names | sampler | {"moment_match": 0, "calibrate": 19, "test": "envelope"}
result = loopit.check("model.stan", data=data, progress=True, **options)
seen["program"] = outline(result.to_dict())
seen["its verdict"] = attributes(result, "rejected method test n seed")
seen["sampling"] = outline(attributes(result.sampling, "rhat ess_bulk ess_tail divergences"))
seen["problems"] = outline(result.sampling.problems())
seen["calibration"] = outline(attributes(result.calibration, "unconverged pvalues mcse"))
seen["refits"] = attributes(result.calibration, "refits failed")
seen["band"] = attributes(result.calibration.envelope, "n alpha z")
flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
printed = as_json("model.stan", "--data", "data.json", *flags)
seen["flags are keywords"] = exact(printed) == exact(result.to_dict())
flags = ["--log-lik=ll", "--y-rep=again", "--y=count", "--draws=200"]
seen["--y-rep"] = outline(as_json("model.stan", "--data", "data.json", *flags))

# Moment matching of a finished fit, whose last count is an outlier.
data["count"] = [3, 4, 2, 5, 4, 3, 6, 4, 3, 5, 4, 60]
rate = rng.gamma(2 + sum(data["count"]), 1 / 12.5, 1000)
for most in (0, 1):
    options = {"family": "poisson(rate)", "y": "count", "moment_match": most}
    loo = loopit.check({"rate": rate}, data=data, program="model.stan", **options).loo
    seen[f"moment_match {most}"] = attributes(loo, "unreliable mended")
show(seen)
