"""CSV files in which users' text stays text when a spreadsheet opens them."""

from pathlib import Path
from typing import Any

import pandas as pd

from loopit.base.atomic import write_text


def _as_text(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from taking a cell for a formula."""
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky else value


def _number(value: float) -> str:
    return repr(float(f"{value:.15g}")).removesuffix(".0")


def guarded(table: pd.DataFrame) -> pd.DataFrame:
    text = table.select_dtypes(exclude=["number", "bool", "boolean"]).columns
    safe = table.copy(deep=False)
    for name in text:
        safe[name] = table[name].map(_as_text)
    return safe.rename(columns=_as_text)


def write_csv(path: Path, table: pd.DataFrame) -> None:
    write_text(path, guarded(table).to_csv(index=False, lineterminator="\n", float_format=_number))
