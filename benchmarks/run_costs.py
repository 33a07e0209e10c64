"""What a run's jobs ask for and what they took: ``python benchmarks/run_costs.py [RUN]``.

Without RUN, a results folder, it gives the requests of the default study. With it, the measurements
are those of the benchmark files in its ``logs``, and the predictions are for the same jobs.
A job holds one core, so its time is that on the clock, which a cluster also charges. Snakemake's
CPU time is too short: it looks at a long job every 30 seconds, and so misses its end.
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from loopit.study.design.config import load_config
from loopit.study.running.plan import RULES, Plan
from loopit.study.running.workload import bytes_for, tasks
from loopit.study.storage.chunks import Span


def job(plan: Plan, rule: str, name: str, span: str) -> dict[str, Any]:
    cell = plan.cell(name)
    rule = rule if cell.is_fitted else "independent"
    return {
        "rule": rule,
        "model": cell.model if rule == "fit" else "",
        "replicates": len(Span.parse(span)),
        "expected_minutes": plan.expected_seconds(rule, name, span) / 60,
        "asked_mb": plan.memory_mb(rule, name, span),
    }


def planned(plan: Plan) -> Iterator[dict[str, Any]]:
    for chunk in map(Path, plan.chunks()):
        rule = RULES[chunk.parent.name.partition("-")[0]]
        yield job(plan, rule, chunk.parents[1].name, chunk.stem)


def took(file: Path) -> dict[str, float]:
    row = pd.read_csv(file, sep="\t").iloc[-1]
    return {"minutes": float(row["s"]) / 60, "peak_mb": float(row["max_rss"])}


def finished(plan: Plan) -> Iterator[dict[str, Any]]:
    for name in plan.cells:
        for file in (plan.folder / "logs" / name).glob("*.tsv"):
            stage, *_, start, stop = file.stem.split("-")
            yield job(plan, RULES.get(stage, stage), name, f"{start}-{stop}") | took(file)


def disk(plan: Plan) -> tuple[float, float]:
    """In MB: of the chunks, and as predicted. Neither has the extension's."""
    found = list(tasks(plan.manifest, extension=False))
    stored = sum(file.stat().st_size for task in found for file in task.folder.glob("*.npz"))
    return stored / 1e6, sum(bytes_for(plan, task) for task in found) / 1e6


def show(jobs: pd.DataFrame, **columns: str | list[str]) -> None:
    print(jobs.groupby(["rule", "model"]).agg(columns).round(1).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", nargs="?", type=Path)
    if (folder := parser.parse_args().run) is None:
        with tempfile.TemporaryDirectory() as empty:
            jobs = pd.DataFrame(planned(Plan(load_config(), Path(empty))))
        ends = ["min", "max"]
        return show(jobs, replicates=ends, expected_minutes=ends, asked_mb=ends)
    plan = Plan.load(folder)
    jobs = pd.DataFrame(finished(plan))
    show(jobs, minutes="sum", expected_minutes="sum", peak_mb="max", asked_mb="max")
    hours = jobs[["minutes", "expected_minutes"]].sum() / 60
    print("Core-hours: {:.1f}, against {:.1f} expected".format(*hours))
    print("Disk: {:.0f} MB, against {:.0f} predicted".format(*disk(plan)))
    for file in sorted((folder / "logs").glob("*.tsv")):
        print("{}: {minutes:.1f} minutes, {peak_mb:.0f} MB".format(file.stem, **took(file)))


if __name__ == "__main__":
    main()
