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


def write_csv(path: Path, table: pd.DataFrame) -> None:
    safe = table.map(_as_text).rename(columns=_as_text)
    write_text(path, safe.to_csv(index=False, lineterminator="\n", float_format=_number))
