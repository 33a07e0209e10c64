"""What ``collect`` and ``report`` take at full size: ``python benchmarks/summary_costs.py RUN``.

RUN is the results folder of a run with few replicates. They are repeated up to ``--replicates`` in
a temporary folder, which needs the disk of a real run. Its rates mean nothing, and are not kept.
Linux only.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from loopit.base.atomic import write_text
from loopit.study.design.config import load_config, to_yaml
from loopit.study.running.plan import Plan
from loopit.study.storage.chunks import Span, read_span, write_chunk

# Unlike getrusage, VmHWM leaves out the memory of the process that started this one.
STEP = """
import re, sys
from pathlib import Path
from {module} import {step}
{step}(Path(sys.argv[1]))
print(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
"""
STEPS = {"collect": "loopit.study.summaries.collect", "report": "loopit.report"}


def repeat(small: Plan, large: Plan) -> None:
    stored = {cell.name: cell.replicates for cell in small.manifest.cells.values()}
    for path in map(Path, large.chunks()):
        span, count = Span.parse(path.stem), stored[path.parents[1].name]
        source = small.folder / path.parent.relative_to(large.folder)
        rows = np.arange(span.start, span.stop) % count
        columns = {
            name: [values[row] for row in rows] if isinstance(values, list) else values[rows]
            for name, values in read_span(source, Span(0, count), lambda name: True).items()
        }
        write_chunk(path, columns)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("--replicates", type=int, default=5000)
    asked = parser.parse_args()
    config = load_config(asked.run / "config.yaml", {"replicates": asked.replicates})
    with tempfile.TemporaryDirectory() as folder:
        large = Plan(config, Path(folder))
        write_text(large.folder / "state" / "manifest.json", large.manifest.to_json())
        write_text(large.folder / "state" / "config.yaml", to_yaml(config))
        repeat(Plan.load(asked.run), large)
        size = sum(Path(path).stat().st_size for path in large.chunks())
        print(f"{len(large.cells)} cells, {size / 1e6:.0f} MB of fits and tests")
        for step, module in STEPS.items():
            start, code = time.monotonic(), STEP.format(module=module, step=step)
            peak = subprocess.check_output([sys.executable, "-c", code, folder]).split()[-1]
            print(f"{step}: {time.monotonic() - start:.0f} s, {int(peak) / 1024:.0f} MB")


if __name__ == "__main__":
    main()
