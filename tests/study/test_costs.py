"""The table of costs, against the times that the published run recorded."""

import pandas as pd
import pytest

from loopit.study.design.config import load_config
from loopit.study.design.grid import Design
from loopit.study.running.costs import seconds_per_replicate


def test_each_cell_costs_what_it_did_in_the_published_run(request):
    """The run's own times vary by a quarter with its machine's load."""
    published = pd.read_csv(request.config.rootpath / "results/reference/diagnostics.csv")
    measured = published.query("stage == 'fit'").set_index("cell").seconds.to_dict()
    entries = Design(load_config()).entries
    expected = {label: seconds_per_replicate(entries[label].cell) for label in measured}
    assert len(measured) == 72
    assert expected == pytest.approx(measured, rel=0.25)
