import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loopit.base.errors import InputError
from loopit.readers.stan_data import read_data

numbers = st.integers(-(10**9), 10**9) | st.floats(allow_nan=False, allow_infinity=False)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    st.dictionaries(st.sampled_from(["N", "y", "X"]), numbers | st.lists(numbers, max_size=4)),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_json_keeps_its_values_however_it_is_saved(tmp_path_factory, data, encoding, newline):
    path = tmp_path_factory.getbasetemp() / "data.json"
    path.write_text(json.dumps(data, indent=1), encoding, newline=newline)
    assert read_data(path) == data


def test_values_take_the_forms_that_stan_reads():
    data = {"N": 2.0, "z": np.array([True, False]), "x": np.array([[0.5, np.inf, np.nan]])}
    assert json.dumps(read_data(data)) == '{"N": 2, "z": [1, 0], "x": [[0.5, "Inf", "NaN"]]}'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ('{"y": [1],\n "y": [2]}', "defines 'y' 2 times"),
        ('{"N": 2,\n "y": [1, 2', "not valid JSON at line 2"),
        ("[1, 2]", "must be a JSON object"),
        ("N <- 2", "dump format"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    (tmp_path / "data.json").write_text(text)
    with pytest.raises(InputError, match=f"data.json.*{message}"):
        read_data(tmp_path / "data.json")
