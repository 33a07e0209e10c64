"""Properties that hold for any sample, and the agreement of the scores with the public tests."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import loopit
from loopit.uniformity.scores import SCORES

pytestmark = [
    pytest.mark.filterwarnings("ignore::loopit.LoopitWarning"),
    pytest.mark.filterwarnings("error::RuntimeWarning"),
]
PUBLIC = [name for name in SCORES if name not in ("envelope", "ks_r", "ad_r")]
quick = settings(max_examples=60, derandomize=True, deadline=None, database=None)
awkward = st.sampled_from([0.0, 5e-324, 1e-309, 1e-30, 0.25, 0.5, 1 - 2**-53, 1.0])
samples = st.lists(st.floats(0, 1) | awkward, min_size=1, max_size=25).map(np.array)
# Multiples of 1/64 are often tied, and 1 - u is exact.
ranks = st.lists(st.integers(1, 63), min_size=2, max_size=25).map(lambda k: np.array(k) / 64)


@pytest.mark.parametrize("name", PUBLIC)
@quick
@given(u=samples | ranks, seed=st.integers(0, 9))
def test_any_sample_has_a_result_that_ignores_its_order(name, u, seed):
    order = np.random.default_rng(seed).permutation(len(u))
    result, shuffled = getattr(loopit, name)(u), getattr(loopit, name)(u[order])
    assert 0 <= result.pvalue <= 1
    assert (shuffled.statistic, shuffled.pvalue) == (result.statistic, result.pvalue)
    if hasattr(result, "shapley"):
        assert np.isfinite(result.shapley).all()
        assert ((result.pointwise >= 0) & (result.pointwise <= 1)).all()
        assert_array_equal(shuffled.shapley, result.shapley[order])
        assert_array_equal(shuffled.pointwise, result.pointwise[order])


@pytest.mark.parametrize("name", ["pot_c", "prit_c", "piet_c"])
@quick
@given(u=ranks, truncate=st.booleans())
def test_the_parts_add_up_despite_ties(name, u, truncate):
    result = getattr(loopit, name)(u, truncate=truncate)
    scale = 1 + np.abs(result.shapley).sum()
    assert result.shapley.sum() == pytest.approx(result.statistic, abs=1e-12 * scale)
    assert_allclose(loopit.cauchy_combine(result.pointwise, truncate=truncate), result.pvalue)


@pytest.mark.parametrize("name", ["pot_c", "piet_c", "ks", "ad", "cvm", "watson"])
@quick
@given(u=ranks)
def test_both_tails_count_alike(name, u):
    test = getattr(loopit, name)
    assert_allclose(test(1 - u).pvalue, test(u).pvalue, rtol=1e-8)


@quick
@given(p=samples)
def test_truncation_can_only_lower_the_combined_pvalue(p):
    assert loopit.cauchy_combine(p, truncate=True) <= min(loopit.cauchy_combine(p), 0.5)


@pytest.mark.parametrize("n", [1, 7, 100, 301])
@pytest.mark.parametrize("name", SCORES)
def test_a_score_does_not_depend_on_its_batch(name, n):
    u = np.random.default_rng(n).random((13, n))
    u[1], u[2, 0], u[3, 0] = u[1].round(1), 0, 1e-300
    u.sort()
    u.flags.writeable = False
    together = SCORES[name](u)
    for size in (1, 5):
        parts = [SCORES[name](u[start : start + size]) for start in range(0, len(u), size)]
        assert_array_equal(np.concatenate(parts), together)
    if name in PUBLIC:
        assert_allclose(together, getattr(loopit, name)(u).pvalue, rtol=1e-4 * (name == "ks"))
