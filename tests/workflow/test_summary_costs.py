"""The benchmark of `collect` and `report` on repeated replicates."""

import re
from pathlib import Path

import pandas as pd
import summary_costs

from loopit.study.running.plan import Plan
from loopit.study.storage.chunks import Span, read_span


def test_every_replicate_is_repeated_whatever_the_chunks(project, monkeypatch):
    monkeypatch.chdir(project.folder)
    small = Plan.load(project.results)
    config = small.config.model_copy(update={"replicates": 10, "chunk_size": 3})
    large = Plan(config, project.folder / "large")
    summary_costs.repeat(small, large)
    assert len(small.cells) == 2
    for cell in small.cells.values():
        few, many = (
            read_span(plan.chunks_of(cell, "fits"), Span(0, count), lambda name: True)
            for plan, count in ((small, 4), (large, 10))
        )
        pits = [[row.tolist() for row in fits["pit.loo_cdf"]] for fits in (few, many)]
        assert pits[1] == (pits[0] * 3)[:10]


def test_both_steps_are_measured_and_the_run_keeps_its_own_rates(project):
    script = Path(summary_costs.__file__)
    output = project.run("results/tiny", "--replicates", "10", module=script)
    assert re.findall(r"^(\w+): \d+ s, [1-9]\d+ MB$", output, re.M) == ["collect", "report"]
    assert set(pd.read_csv(project.results / "rates.csv")["replicates"]) == {4}
