"""``loopit export``."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import click
import pandas as pd

from loopit.base.atomic import atomic_open
from loopit.base.errors import InputError
from loopit.base.messages import plainly
from loopit.base.spreadsheet import guarded
from loopit.study.storage.finding import in_run
from loopit.study.storage.stamps import EXPORT
from loopit.study.summaries.frames import frames_by_cell, read_run


@click.command("export", short_help="Write a run's replicates as CSV or Parquet.")
@click.argument("run")
@click.option(
    "--to",
    "target",
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder to write to.  [export, within the run's]",
)
@click.option(
    "--format", "suffix", type=click.Choice(["csv", "parquet"]), default="csv", show_default=True
)
@click.option("--cell", "cells", multiple=True, metavar="CELL", help="Only this cell; repeatable.")
@click.option("--pits", is_flag=True, help="Write the PITs too: a row for every observation.")
def command(run: str, target: Path | None, suffix: str, cells: tuple[str, ...], pits: bool) -> None:
    """Write the cells, p-values, envelopes and diagnostics of RUN, a name or a folder."""
    stored = read_run(run)
    with in_run(run) as folder:
        target = target or folder.absolute() / EXPORT
    write = _write_parquet if suffix == "parquet" else _write_csv
    listed = stored.cells()
    listed = listed[listed["cell"].isin(cells)] if cells else listed
    with plainly():
        for name in ("pvalues", "envelopes", "diagnostics", *["pits"] * pits, "cells"):
            parts = (
                iter([listed]) if name == "cells" else frames_by_cell(stored, name, cells or None)
            )
            first, path = next(parts, None), target / f"{name}.{suffix}"
            if first is None:
                first = getattr(stored, name)([])  # its columns alone
            click.echo(f"{path}: {write(path, chain([first], parts)):,} rows")


def _write_csv(path: Path, parts: Iterable[pd.DataFrame]) -> int:
    """Numbers keep every digit."""
    rows = 0
    with atomic_open(path) as stream:
        for number, part in enumerate(parts):
            guarded(part).to_csv(stream, index=False, header=number == 0, lineterminator="\n")
            rows += len(part)
    return rows


def _write_parquet(path: Path, parts: Iterable[pd.DataFrame]) -> int:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError:
        raise InputError("Parquet needs pyarrow: pip install pyarrow") from None
    rows, writer = 0, None
    with atomic_open(path) as stream:
        try:
            for part in parts:
                text = part.select_dtypes(exclude=["number", "bool", "boolean"]).columns
                plain = part.astype(dict.fromkeys(text, "string"))
                table = pyarrow.Table.from_pandas(plain, preserve_index=False)
                writer = writer or parquet.ParquetWriter(stream, table.schema)
                writer.write_table(table)
                rows += len(part)
        finally:
            if writer:
                writer.close()
    return rows
