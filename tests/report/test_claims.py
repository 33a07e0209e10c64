"""Verdicts on made-up rates whose truth is known, and the intervals behind them."""

import numpy as np
import pytest
from scipy import stats

from loopit.report import paper, verdicts
from loopit.report.estimates import Estimate, from_rate, mean
from loopit.report.run import Rate
from loopit.report.study import CLAIMS
from loopit.report.verdicts import FAILS, HOLDS, NOT_RUN, PARTLY_RUN, TOO_FEW
from loopit.study.summaries.rates import wilson

BY_NAME = {claim.name: claim for claims in CLAIMS.values() for claim in claims}


def verdict(run, name):
    found = {j.pit: j.verdict for j in verdicts.judge(run, BY_NAME[name]).judgements}
    return found.get("", found)


def every_verdict(run):
    return [j.verdict for c in BY_NAME.values() for j in verdicts.judge(run, c).judgements]


def estimate(count, total):
    rate = count / total
    return from_rate(Rate(total, 0, count, rate, (rate * (1 - rate) / total) ** 0.5, 0, 0, 0, 0))


@pytest.mark.parametrize(("count", "total"), [(0, 5), (3, 10), (21, 400), (200, 200)])
def test_wilson_agrees_with_scipy(count, total):
    rate = count / total
    expected = stats.binomtest(count, total).proportion_ci(0.99, method="wilson")
    found = wilson(rate, (rate * (1 - rate) / total) ** 0.5, total, stats.norm.ppf(0.995))
    assert found == pytest.approx(tuple(expected), abs=1e-12)


def test_a_difference_has_newcombes_interval():
    # The worked example of the hybrid score method in Newcombe (1998).
    difference = estimate(56, 70) - estimate(48, 80)
    assert (difference.low, difference.high) == pytest.approx((0.0524, 0.3339), abs=5e-5)


def test_the_interval_of_a_difference_in_mean_power_covers_the_truth():
    rng, trials = np.random.default_rng(1), 1000
    first, second = np.array([0.9, 0.5, 0.2, 0.05]), np.array([0.6, 0.3, 0.1, 0.08])
    covered = 0
    for _ in range(trials):
        a, b = (mean(estimate(c, 200) for c in rng.binomial(200, p)) for p in (first, second))
        covered += (a - b).low < (first - second).mean() < (a - b).high
    assert covered / trials == pytest.approx(0.95, abs=3 * (0.95 * 0.05 / trials) ** 0.5)


def test_an_absolute_value_folds_the_interval_at_zero():
    across, negative = abs(Estimate(-0.1, 0.2, 0.3, (50,))), abs(Estimate(-0.5, 0.2, 0.1, (50,)))
    assert (across.low, across.value, across.high) == pytest.approx((0, 0.1, 0.3))
    assert (negative.low, negative.value, negative.high) == pytest.approx((0.4, 0.5, 0.7))


def test_the_papers_own_table_bears_out_what_it_says_of_it(make_run):
    def printed(cell, pit, test):
        row = paper.TABLE_1[cell.parameters["k"], cell.parameters["m"]]
        return dict(zip(paper.table1_methods("loo_rank"), row, strict=True)).get((pit, test), 0)

    run = make_run({"only": ["table1"]}, printed)
    for name in ("piet_c_level", "spp_level", "upc_inflated"):
        assert verdict(run, name) == HOLDS
    for name in ("conservative", "ks_collapses"):
        assert verdict(run, name) == {"loo_cdf": HOLDS, "loo_rank": HOLDS}
    for name in ("conservatism_fades", "ad_trend"):  # here loo_cdf never rejects
        assert verdict(run, name) == {"loo_cdf": FAILS, "loo_rank": HOLDS}
    assert verdict(run, "upc_ks_bounded") == PARTLY_RUN
    assert verdict(run, "heavy_piet_c") == NOT_RUN


@pytest.mark.parametrize(
    ("rate", "replicates", "expected"),
    [
        (0.05, 2000, HOLDS),
        (0.05, 100, TOO_FEW),
        (0.075, 2000, TOO_FEW),
        (0.088, 2000, TOO_FEW),  # outside at 95%, but it is one of six comparisons
        (0.11, 2000, FAILS),
        (0.005, 2000, FAILS),
        (1.0, 10, TOO_FEW),
        ("failed", 2000, TOO_FEW),
    ],
)
def test_one_cell_decides_a_claim_about_all(make_run, rate, replicates, expected):
    config = {"only": ["table1"], "replicates": replicates}
    run = make_run(config, lambda cell, *_: rate if cell.parameters["k"] == 24 else 0.05)
    assert verdict(run, "piet_c_level") == expected


@pytest.mark.parametrize(
    ("piet_c", "upc_ks", "grid", "expected"),
    [
        (0.6, 0.3, None, HOLDS),
        (0.35, 0.3, None, FAILS),
        (0.6, 0.55, None, FAILS),
        (0.6, 0.3, [3, 5], PARTLY_RUN),
        (0.3, 0.3, [3, 5], PARTLY_RUN),
        (0.6, 0.3, [4, 6], NOT_RUN),
    ],
)
def test_a_lead_in_power_needs_its_margin_and_its_grid(make_run, piet_c, upc_ks, grid, expected):
    changed = {"grid": {"groups": 50} | ({"nu": grid} if grid else {})}
    rates = {("loo_cdf", "piet_c"): piet_c, ("upc", "ks"): upc_ks}
    config = {"only": ["student_t"], "experiments": {"student_t": changed}}
    run = make_run(config, lambda _, *pair: rates.get(pair, 0.3))
    assert verdict(run, "heavy_piet_c") == expected


def test_correlations_can_fade_while_the_ecdf_stays_too_steady(make_run):
    run = make_run({"only": ["sample_size"]})  # variance ratios of 0.4 - 20 / n
    (judgement,) = verdicts.judge(run, BY_NAME["dependence_fades_with_n"]).judgements
    assert judgement.checks[0][0].estimate.value == pytest.approx(680 / 249 - 608 / 2499)
    assert (judgement.verdict, verdict(run, "dependence_negligible")) == (HOLDS, FAILS)


def test_the_default_study_has_every_cell_of_every_claim(make_run):
    run = make_run({})
    assert all(j.is_complete for c in BY_NAME.values() for j in verdicts.judge(run, c).judgements)
    for scenario in (paper.GAMM, *paper.SCENARIOS[len(paper.BY_BASIS) :]):
        found = {cell.parameters[scenario.x] for cell in scenario.cells(run)}
        assert found == {*scenario.grid, scenario.null} - {None}
    assert {experiment.name for experiment in run.experiments} == paper.EXPERIMENTS
    assert len(BY_NAME) == sum(map(len, CLAIMS.values()))


def test_five_replicates_decide_no_claim_about_rates(make_run):
    run = make_run({"replicates": 5, "experiments": {"independent": {"replicates": 5}}})
    found = every_verdict(run)
    assert found.count(TOO_FEW) == len(found) - 1
    assert verdict(run, "trial_aleatoric") == HOLDS  # ΔH never has more than five


@pytest.mark.parametrize(
    "change",
    [
        {"alpha": 0.1},
        {"sampler": {"draws": 500}},
        {"sampler": {"models": {"gamm": {"chains": 2}}}},
        {"experiments": {"table1": {"grid": {"sigma": 0.2}}}},
        {"experiments": {"table1": {"grid": {"groups": 20}}}},
    ],
)
def test_nothing_is_judged_on_settings_that_are_not_the_papers(make_run, change):
    assert set(every_verdict(make_run({"only": ["table1"]} | change))) == {NOT_RUN}
