"""Every public test treats its input alike."""

import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import loopit
from loopit import InputError, LoopitWarning

NAMES = ["pot_c", "prit_c", "piet_c", "pitos", "ks", "ad", "cvm", "watson"]
U = [0.125, 0.75, 0.375, 0.875, 0.25, 0.5625]


@pytest.fixture(params=NAMES)
def test(request):
    return getattr(loopit, request.param)


@pytest.mark.parametrize(
    ("u", "message"),
    [
        ([0.1, 1.2, 0.3], r"observation 2 \(index 1\) is 1.2, outside \[0, 1\]"),
        ([-1e-9, 0.5, 7], "observation 1 .*-1e-09.* 2 of 3 values"),
        ([0.1, 0.2, np.nan], "observation 3 .*NaN"),
        ([[0.1, 0.2], [np.inf, 0.3]], r"observation 1 \(index 1, 0\) is inf"),
        ([0.1, None], "observation 2 .*None"),
        (np.array([0.1, "0.2"], dtype=object), "observation 2 .*'0.2'"),
        (np.ma.array([0.1, 0.2], mask=[False, True]), "observation 2 .*masked"),
        ([], "empty"),
        (0.5, "single number"),
        (None, "real numbers"),
        ({"pit": [0.1]}, "dict"),
        (["0.1", "0.2"], "text"),
        ([0.1, 0.2j], "complex"),
        ([True, False], "true/false"),
        ([[0.1, 0.2], [0.3]], "rectangular"),
    ],
)
def test_unusable_input_is_named(test, u, message):
    with pytest.raises(InputError, match=message):
        test(u)


def test_a_wrong_axis_or_pvalue_is_named():
    with pytest.raises(InputError, match="axis=1"):
        loopit.pot_c(U, axis=1)
    with pytest.raises(InputError, match="p-value of observation 2"):
        loopit.cauchy_combine([0.1, 5])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "u", [tuple(U), np.float32(U), np.ma.array(U), [Fraction(value) for value in U]]
)
def test_any_container_of_real_numbers_works_without_warning(test, u):
    pvalue = test(u).pvalue
    assert type(pvalue) is float
    assert pvalue == test(U).pvalue


@pytest.mark.filterwarnings("ignore:.*exactly 0 or 1")
def test_rounding_error_is_clipped_in_a_copy(test):
    u = np.array([*U, 1 + 1e-15, -1e-15])
    assert test(u).statistic == test([*U, 1, 0]).statistic
    assert u[-1] == -1e-15


@pytest.mark.parametrize("u", [[0.3], [0.5], [0.2, 0.5], [0.9, 0.1, 0.5, 0.3]])
def test_tiny_samples_have_a_result_and_a_warning_at_the_callers_line(test, u):
    with pytest.warns(LoopitWarning, match=f"n = {len(u)}") as caught:
        assert 0 < test(u).pvalue <= 1
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("name", [name for name in NAMES if name != "prit_c"])
def test_coarse_rounding_warns(name):
    with pytest.warns(LoopitWarning, match="tied"):
        getattr(loopit, name)(np.linspace(0.1, 0.9, 100).round(1))


@pytest.mark.filterwarnings("error")
def test_harmless_ties_do_not_warn():
    assert loopit.pot_c(np.r_[np.linspace(0.01, 0.99, 200), 0.01]).pvalue > 0.05
    assert loopit.prit_c(np.linspace(0.1, 0.9, 100).round(1)).pvalue > 0


def test_other_axes_are_a_batch(test):
    u = np.random.default_rng(1).random((2, 12, 3))
    batch = test(u, axis=1)
    assert batch.pvalue.shape == batch.statistic.shape == (2, 3)
    for i, j in np.ndindex(2, 3):
        alone = test(u[i, :, j])
        assert (batch.statistic[i, j], batch.pvalue[i, j]) == (alone.statistic, alone.pvalue)
        if hasattr(alone, "shapley"):
            assert_array_equal(batch.shapley[i, :, j], alone.shapley)
            assert_array_equal(batch.pointwise[i, :, j], alone.pointwise)


def test_pot_c_loads_no_heavy_library():
    heavy = {"scipy.stats", "matplotlib", "pandas", "snakemake", "stanli"}
    code = f"import sys, loopit; loopit.pot_c({U}); print(*{heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""
