"""The table of costs, against the times that the published run recorded."""

import pandas as pd
import pytest

from loopit.study.design.config import load_config
from loopit.study.design.grid import Design
from loopit.study.running.costs import seconds_per_replicate


def test_a_larger_basis_costs_what_it_did_in_the_published_run(request):
    """As a ratio, since machines differ; the run's own times vary by a quarter with its load."""
    published = pd.read_csv(request.config.rootpath / "results/reference/diagnostics.csv")
    measured, entries = published.set_index("cell").seconds, Design(load_config()).entries
    large, small = "gamm-gamm-k_48-m_10", "gamm-gamm-m_10"
    ratio = seconds_per_replicate(entries[large].cell) / seconds_per_replicate(entries[small].cell)
    assert ratio == pytest.approx(measured[large] / measured[small], rel=0.25)
