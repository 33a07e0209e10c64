"""The table of costs, against the times that the published run recorded."""

import pandas as pd
import pytest

from loopit.study.design.config import load_config
from loopit.study.design.grid import Design
from loopit.study.running.costs import seconds_per_replicate, stage_seconds

#: The DGPs whose published cells ran faster than the table's processor; each set shares a speed.
FASTER = [{"skewed", "nabiximols_betabinomial"}, {"negbin", "nabiximols_negbin"}]


def test_each_cell_costs_what_it_did_in_the_published_run(request):
    """The run's own times vary by a quarter with its machine's load."""
    published = pd.read_csv(request.config.rootpath / "results/reference/diagnostics.csv")
    fits = published.query("stage == 'fit'").set_index("cell")
    entries = Design(load_config()).entries
    expected = fits.index.to_series().map(lambda label: seconds_per_replicate(entries[label].cell))
    assert len(fits) == 72
    for faster in map(fits.dgp.isin, FASTER):
        speed = (fits.seconds / expected)[faster].median()
        assert 0.5 < speed < 1
        expected[faster] *= speed
    assert expected.to_dict() == pytest.approx(fits.seconds.to_dict(), rel=0.25)


def test_each_refit_costs_as_many_fits_as_in_the_published_extension(request):
    file = request.config.rootpath / "results/reference/extension/diagnostics.csv"
    seconds = pd.read_csv(file).set_index(["cell", "stage"]).seconds.to_dict()
    measured = {key: took for key, took in seconds.items() if key[1] != "fit"}
    entries = Design(load_config()).entries
    expected = {
        (label, stage): stage_seconds(stage, entries[label].cell, seconds[label, "fit"])
        for label, stage in measured
    }
    assert len(measured) == 67
    assert expected == pytest.approx(measured, rel=0.25)
