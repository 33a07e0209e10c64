"""Numbers, settings and cells in words."""

import math
from collections.abc import Iterable, Sequence

from loopit.report.paper import SCENARIOS
from loopit.report.run import Rate, Run, RunCell, Value

MISSING = "–"
_SYMBOLS = {"nu": "ν", "sigma": "σ", "beta": "β", "phi": "φ", "tau": "τ"}


def symbol(parameter: str) -> str:
    return _SYMBOLS.get(parameter, parameter)


def value_text(value: Value) -> str:
    """Exact, so that two settings never read the same."""
    if isinstance(value, str):
        return value
    return repr(float(value)).removesuffix(".0").replace("inf", "∞")


def fixed(value: float, digits: int = 3) -> str:
    return MISSING if math.isnan(value) else f"{value:z.{digits}f}".replace("-", "−")


def with_error(value: float, error: float) -> str:
    return fixed(value) if math.isnan(value + error) else f"{fixed(value)} ± {fixed(error)}"


def rate_text(rate: Rate | None) -> str:
    return with_error(rate.rate, rate.mcse) if rate else MISSING


def count_range(counts: Iterable[int]) -> str:
    """Such as "400" or "400–2,000"."""
    distinct = sorted(set(counts))
    return "–".join(f"{n:,}" for n in distinct[:1] + distinct[1:][-1:]) or MISSING


def replicates_text(rates: Iterable[Rate | None]) -> str:
    """The usable replicates behind some rates of one cell, and the failed ones."""
    known = [rate for rate in rates if rate]
    failed = [rate.failed for rate in known]
    usable = count_range(rate.replicates for rate in known)
    return f"{usable} (+ {count_range(failed)} failed)" if any(failed) else usable


def listed(words: Iterable[str]) -> str:
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def varying(cells: Sequence[RunCell]) -> list[str]:
    """The parameters that differ among the cells, and "model" if that does."""
    names = dict.fromkeys([*(name for cell in cells for name in cell.parameters), "model"])
    return [name for name in names if len({cell.value(name) for cell in cells}) > 1]


def settings(cell: RunCell, names: Iterable[str]) -> str:
    values = cell.parameters | {"model": cell.model}
    return ", ".join(f"{symbol(n)} = {value_text(values[n])}" for n in names if n in values)


def describe(run: Run, cell: RunCell) -> str:
    """The DGP and the parameters that tell a cell from the run's others and from the paper's."""
    known = [s for s in SCENARIOS if (s.dgp, s.model) == (cell.dgp, cell.model)]
    alike = [c for c in run.cells.values() if (c.dgp, c.model) == (cell.dgp, cell.model)]
    usual = {
        name
        for name, value in cell.parameters.items()
        if known and known[0].fixed.get(name) == value and name not in ("k", "family")
    } - set(varying(alike))
    name = cell.dgp if known else f"{cell.dgp} fitted by {cell.model}"
    values = settings(cell, (name for name in cell.parameters if name not in usual))
    return f"{name}: {values}" if values else name
