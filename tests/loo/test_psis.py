import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtri, softmax

from loopit.loo.psis import psis

# Made by reference/psis.R.
CASES = json.loads((Path(__file__).parents[1] / "fixtures/psis.json").read_text())["cases"]
LOG_RATIOS = {
    "normal": ndtri,
    "bounded": np.log,
    "pareto_0.7": lambda q: -0.7 * np.log1p(-q),
    "pareto_2": lambda q: -2 * np.log1p(-q),
    "huge": lambda q: 1e4 + 30 * ndtri(q),
    "tied": lambda q: ndtri(q).round(1),
}


def golden_sequence(draws):
    return np.arange(1, draws + 1) * 0.6180339887498949 % 1


@pytest.mark.parametrize("case", CASES, ids=lambda c: f"{c['shape']}-{c['draws']}-{c['r_eff']}")
def test_agrees_with_r_loo(case):
    q = golden_sequence(case["draws"])
    result = psis(LOG_RATIOS[case["shape"]](q)[None], r_eff=case["r_eff"])
    weights = result.weights[0]
    assert_allclose(result.pareto_k[0], float(case["pareto_k"]), rtol=1e-8)
    assert_allclose(np.sort(weights)[:-6:-1], case["largest"], rtol=1e-8)
    assert_allclose(weights @ weights, case["sum_of_squares"], rtol=1e-8)
    if case["shape"] != "tied":  # which of two tied draws gets the larger weight is arbitrary
        assert_allclose(weights @ q, case["weighted_q"], rtol=1e-8)


def test_rows_are_smoothed_separately_and_the_input_is_kept():
    log_ratios = np.array([shape(golden_sequence(500)) for shape in LOG_RATIOS.values()])
    original = log_ratios.copy()
    together = psis(log_ratios)
    assert_array_equal(log_ratios, original)
    for row, weights, k in zip(log_ratios, together.weights, together.pareto_k, strict=True):
        alone = psis(row[None])
        assert_allclose(alone.weights[0], weights, rtol=1e-12)
        assert_allclose(alone.pareto_k[0], k, rtol=1e-12)


@pytest.mark.parametrize(
    ("log_ratios", "k"),
    [
        (np.zeros(200), -np.inf),
        (np.arange(200.0) % 2, -np.inf),
        (np.r_[np.zeros(199), 1e6], np.inf),
        (np.array([3.0]), np.inf),
    ],
    ids=["constant", "two values", "one draw has all the weight", "one draw"],
)
def test_a_tail_that_cannot_be_fitted_keeps_its_raw_weights(log_ratios, k):
    result = psis(log_ratios[None])
    assert result.pareto_k[0] == k
    assert_allclose(result.weights[0], softmax(log_ratios))
