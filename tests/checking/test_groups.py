"""Hierarchical models in a check: integrated LOO, and leaving out groups."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import special, stats

import loopit
from loopit.checking.fits import sampled_fit
from loopit.checking.groups import integrate
from loopit.checking.options import Options
from loopit.cli.check import command
from loopit.errors import InputError
from loopit.stan.program import Program
from loopit.stan.sampling import Settings

pytestmark = pytest.mark.filterwarnings("ignore::loopit.errors.LoopitWarning")
SAMPLER = {"chains": 1, "warmup": 200, "draws": 500}

COUNTS = """
data { int N; array[N] int y; }
parameters { real mu; vector[N] eta; }
model { mu ~ normal(0, 5); eta ~ normal(mu, 1.2); y ~ poisson_log(eta); }
"""
OUTPUTS = """
generated quantities {
  vector[N] log_lik; array[N] int y_rep;
  for (n in 1:N) {
    log_lik[n] = poisson_log_lpmf(y[n] | %s);
    y_rep[n] = poisson_log_rng(%s);
  }
}"""
RNG = np.random.default_rng(1)
Y = {"N": 50, "y": RNG.poisson(np.exp(RNG.normal(2, 1.2, 50))).tolist()}
NORMAL = """
data { int N; int J; array[N] int school; vector[N] y; }
parameters { real mu; %s }
model { mu ~ normal(0, 100); %s y ~ normal(a[school], 1); }
"""
KNOWN_SCALE = NORMAL % ("vector[J] a;", "a ~ normal(mu, 3);")
FREE_SCALE = NORMAL % (
    "real<lower=0> tau; vector[J] a;",
    "tau ~ normal(0, 5); a ~ normal(mu, tau);",
)


@pytest.fixture
def program(tmp_path):
    def write(code):
        (tmp_path / "model.stan").write_text(code)
        return tmp_path / "model.stan"

    return write


def schools(effects, size):
    school = np.repeat(np.arange(len(effects)), size)
    y = np.random.default_rng(2).normal(effects[school])
    return {"N": len(y), "J": len(effects), "school": school + 1, "y": y}


@pytest.fixture(scope="module")
def exact():
    """Each count's elpd, P(Y < y) and P(Y ≤ y) given the others, on a grid over mu and eta."""
    mu, eta, y = np.linspace(0, 4, 201), np.linspace(-8, 12, 2001), np.array(Y["y"])[:, None]
    prior = special.softmax(stats.norm.logpdf(eta[:, None], mu, 1.2), axis=0)
    pmf, cdf = (f(y, np.exp(eta)) @ prior for f in (stats.poisson.pmf, stats.poisson.cdf))
    weights = special.softmax(stats.norm.logpdf(mu, 0, 5) + np.log(pmf).sum(0) - np.log(pmf), 1)
    return np.log(np.vecdot(weights, pmf)), np.vecdot(weights, cdf - pmf), np.vecdot(weights, cdf)


def assert_exact(result, exact, kept=slice(None)):
    elpd, below, upper = (part[kept] for part in exact)
    assert np.allclose(result.loo.elpd[kept], elpd, atol=0.07)
    assert np.all((result.pit[kept] > below - 0.015) & (result.pit[kept] < upper + 0.015))
    assert (result.loo.unreliable, result.loo.mended) == ((), ())


@pytest.mark.parametrize("outputs", ["", OUTPUTS % ("eta[n]", "eta[n]")])
def test_an_effect_for_each_observation_is_integrated_out_unasked(program, exact, outputs):
    result = loopit.check(program(COUNTS + outputs), data=Y, **SAMPLER)
    assert_exact(result, exact)
    assert not result.rejected
    assert result.loo.p_loo > 40
    assert "The effects eta of 50 groups were integrated out" in result.notes[0]
    assert "leave_out" not in str(result)


def test_it_can_be_turned_off(program, exact):
    result = loopit.check(program(COUNTS), data=Y, integrate=False, moment_match=0, **SAMPLER)
    assert result.loo.elpd_loo > exact[0].sum() + 15
    assert not result.trusted
    assert "integrated out" not in str(result)


def test_a_finished_fit_with_six_digits_and_omitted_rows(program, exact):
    path = program(COUNTS)
    draws = Program(path, Y, 1).sample(Settings(**SAMPLER)).draws
    rounded = {name: x.round(5) for name, x in draws.items()}
    result = loopit.check(rounded, program=path, data=Y, omit="1-3")
    assert np.isnan(result.pit[:3]).all()
    assert_exact(result, exact, slice(3, None))


def test_another_log_lik_than_the_model_blocks_is_not_replaced(program):
    path = program(COUNTS + OUTPUTS % ("mu", "mu"))
    with pytest.raises(InputError, match="not that of the program's model block"):
        loopit.check(path, data=Y, integrate=True, **SAMPLER)


def test_a_prior_that_ties_the_groups_withdraws_trust(program):
    path = program(COUNTS.replace("eta ~ normal(mu, 1.2)", "eta[2:] ~ normal(eta[:N - 1], 2)"))
    result = loopit.check(path, data=Y, moment_match=0, **SAMPLER)
    assert any("the prior of eta ties its groups" in text for text in result.untrusted_reasons)


def is_too_slow(result):
    return any("that is slow for" in x and "integrate=True" in x for x in result.untrusted_reasons)


PADDING = "transformed parameters { vector[40000] unused = rep_vector(mu, 40000); } model {"
HEAVY_COUNTS = COUNTS.replace("normal(mu, 1.2)", "student_t(10000, mu, 1.2)")


def test_a_large_program_with_a_prior_that_is_not_normal_is_integrated_when_asked(program, exact):
    path = program(HEAVY_COUNTS.replace("model {", PADDING))
    options = SAMPLER | {"data": Y, "draws": 100, "moment_match": 0}
    usual, off, forced = (loopit.check(path, integrate=x, **options) for x in (None, False, True))
    assert is_too_slow(usual)
    assert np.array_equal(usual.pit, off.pit)
    assert forced.loo.elpd_loo == pytest.approx(exact[0].sum(), abs=1)


@pytest.mark.parametrize("code", [HEAVY_COUNTS, COUNTS.replace("model {", PADDING)])
def test_a_small_program_or_a_normal_prior_needs_no_asking(program, exact, code):
    result = loopit.check(program(code), data=Y, **SAMPLER | {"draws": 100})
    assert result.loo.elpd_loo == pytest.approx(exact[0].sum(), abs=1)


def test_effects_that_need_many_gradients_are_not_integrated_unasked(program):
    path = program("""
    data { int N; int J; array[N] int school; vector[N] y; matrix[N, 3] X; }
    parameters { real mu; matrix[J, 3] a; }
    model {
      mu ~ normal(0, 5); to_vector(a) ~ student_t(4, 0, 3);
      y ~ normal(mu + rows_dot_product(X, a[school]), 0.1);
    }""")
    data = schools(np.zeros(5), 3) | {"X": np.sin(np.arange(45) ** 2).reshape(15, 3)}
    assert is_too_slow(loopit.check(path, data=data, moment_match=0, **SAMPLER))


def test_low_pareto_k_changes_nothing_and_the_note_names_the_option(program):
    data, path = schools(3 * RNG.normal(size=6), 30), program(KNOWN_SCALE)
    usual, off, forced = (
        loopit.check(path, data=data, integrate=choice, **SAMPLER) for choice in (None, False, True)
    )
    assert usual.to_dict() == off.to_dict()
    assert 0 < np.abs(forced.pit - usual.pit).max() < 0.03
    assert 'leave_out="school"' in usual.notes[0]


def test_null_samples_have_the_correlation_within_a_group(program):
    """Of two observations, each is predicted from the other: their scores' correlation is -0.9."""
    options = Options(integrate=True, settings=Settings(chains=1, warmup=200, draws=2000))
    fit, _ = sampled_fit(program(KNOWN_SCALE), schools(3 * RNG.normal(size=20), 2), {}, options)
    null = integrate(fit, options).null_distribution
    z = special.ndtri(np.vstack(list(null.samples(2000, np.random.default_rng(1)))))
    # The error of a covariance from 2000 draws weakens it. The integrated CDFs would give about 0.
    assert -0.92 < np.mean(z[:, ::2] * z[:, 1::2]) < -0.8
    assert z.var() == pytest.approx(1, abs=0.03)


def test_new_groups_agree_with_the_closed_form(program):
    data = schools(3 * np.random.default_rng(3).normal(size=20), 4)
    labels = {"name": np.array(list("tsrqponmlkjihgfedcba"))[data["school"] - 1]}
    sampler = SAMPLER | {"draws": 2000}
    result = loopit.check(program(KNOWN_SCALE), data=data, leave_out=labels, **sampler)
    y = data["y"].reshape(20, 4)[::-1]
    others, variance = (y.sum() - y.sum(axis=1)) / 76, (9 + 1 / 4) / 19
    covariance = np.eye(4) + 9 + variance
    elpd = stats.multivariate_normal.logpdf(y - others[:, None], cov=covariance)
    assert np.allclose(result.loo.elpd, elpd, atol=0.06)
    pit = stats.norm.cdf(y.mean(axis=1), others, np.sqrt(covariance.mean()))
    assert np.allclose(result.pit, pit, atol=4 * 0.5 / np.sqrt(2000))
    assert "in the order a, b, c" in result.notes[0]


def test_only_leaving_out_groups_finds_two_clusters(program, tmp_path):
    data = schools(np.tile([-3.0, 3.0], 30), 5)
    data["side"] = data["school"] % 2 * 10 + data["school"] % 3
    (tmp_path / "data.json").write_text(json.dumps(data, default=np.ndarray.tolist))
    arguments = [str(program(FREE_SCALE)), "--data", str(tmp_path / "data.json"), "--json"]
    arguments += [f"--{name}={value}" for name, value in SAMPLER.items()]
    usual, new = (
        json.loads(CliRunner().invoke(command, arguments + more).stdout)
        for more in ([], ["--leave-out", "school", "--against", "side"])
    )
    assert not usual["rejected"]
    assert "use --leave-out school." in usual["notes"][-1]
    assert new["rejected"]
    assert len(new["pit"]) == 60
    assert new["against"]["side"]["pvalue"] < 0.01


def test_groups_without_effects_can_be_left_out(program):
    data = schools(np.zeros(10), 3)
    path = program(NORMAL % ("", "vector[J] a = rep_vector(mu, J);"))
    result = loopit.check(path, data=data, leave_out="school", **SAMPLER | {"draws": 2000})
    y = data["y"].reshape(10, 3)
    others = (y.sum() - y.sum(axis=1, keepdims=True)) / 27
    elpd = stats.multivariate_normal.logpdf(y - others, cov=np.eye(3) + 1 / 27)
    assert np.allclose(result.loo.elpd, elpd, atol=0.1)
    assert "No effects were integrated out, since none were found" in result.notes[0]


def test_groups_whose_effects_stay_in_are_not_trusted(program):
    """Each batch holds most of one school, so importance sampling cannot leave it out."""
    data = schools(np.linspace(-4, 4, 8), 10)
    batch = np.minimum(data["school"], 5)
    batch[:40:10] = 5
    result = loopit.check(program(KNOWN_SCALE), data=data, leave_out={"batch": batch}, **SAMPLER)
    assert any("over a tenth of the groups. No effects" in x for x in result.untrusted_reasons)


def test_the_advice_for_new_groups_can_be_followed(program):
    sampler = SAMPLER | {"draws": 50}
    data = schools(np.linspace(-4, 4, 8), 3)
    result = loopit.check(program(KNOWN_SCALE), data=data, leave_out="school", **sampler)
    assert any("effective draws" in text for text in result.untrusted_reasons)
    assert "calibrate=" not in str(result) + "".join(result.warnings)


def test_an_integrated_fit_has_its_verdict_though_not_against_its_predictions(program, exact):
    result = loopit.check(program(COUNTS), data=Y, against="fitted", **SAMPLER)
    assert_exact(result, exact)
    assert not result.against
    assert any('against="fitted" was not checked' in text for text in result.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"leave_out": "town"}, 'leave_out="town": there is no such variable'),
        ({"leave_out": "fitted"}, 'leave_out="fitted": there is no such variable'),
        ({"leave_out": "y"}, 'leave_out="y": it is the outcome'),
        ({"leave_out": {"half": [1, 2] * 9}}, "makes 2 groups, but"),
        ({"leave_out": {"age": np.sin(np.arange(18))}}, "makes 18 groups, but"),
        ({"leave_out": ["school", "y"]}, "takes one variable"),
        ({"leave_out": "school", "calibrate": 99}, "cannot be combined"),
        ({"leave_out": "school", "omit": "1"}, "cannot be combined"),
        ({"leave_out": "school", "against": "row"}, "one value for each school"),
        ({"integrate": "no"}, "must be True, False or None"),
        ({"integrate": True, "method": "spp"}, "is for LOO-PITs"),
    ],
)
def test_what_cannot_be_done_is_refused(program, options, message):
    with pytest.raises(InputError, match=message):
        loopit.check(program(KNOWN_SCALE), data=schools(np.zeros(6), 3), **SAMPLER, **options)


@pytest.mark.parametrize("options", [{"leave_out": "g"}, {"integrate": True}])
def test_both_need_the_program(options):
    with pytest.raises(InputError, match="only for a Stan program"):
        loopit.check(np.linspace(0.1, 0.9, 20), **options)
