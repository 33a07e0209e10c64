"""The parts of a report, and the writing of its page and files."""

import base64
import gc
import io
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import matplotlib as mpl
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from loopit.base.atomic import atomic_open, write_text
from loopit.plots.style import paper_style, save_figure
from loopit.report.run import Run, RunCell
from loopit.report.tables import Table, write_table

_DPI = 150


@dataclass(frozen=True)
class Picture:
    """A figure, not yet drawn, and the cells whose rates it shows."""

    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]
    cells: Sequence[RunCell] = ()


@dataclass(frozen=True)
class LeftOut:
    """An output that this run cannot give."""

    title: str
    reason: str


@dataclass(frozen=True)
class Links:
    """A list of places on the page: each one's anchor, text and a note."""

    items: Sequence[tuple[str, str, str]]


@dataclass(frozen=True)
class Section:
    """``blocks`` are paragraphs of plain text, the classes above, tables, claims and sections."""

    anchor: str
    title: str
    blocks: Sequence[Any]

    def find(self, kind: type) -> list[Any]:
        """The blocks of one class, at any depth."""
        found = []
        for block in self.blocks:
            if isinstance(block, kind):
                found.append(block)
            elif isinstance(block, Section):
                found += block.find(kind)
        return found


def publish(run: Run, page: Section, extra_tables: Sequence[Table] = ()) -> None:
    """Write ``report.html``, ``figures/`` and ``tables/``, and remove an earlier report's files."""
    figures, tables = run.folder / "figures", run.folder / "tables"
    for folder, suffixes in ((figures, (".pdf", ".png")), (tables, (".csv", ".md", ".tex"))):
        folder.mkdir(exist_ok=True)
        for stale in [path for path in folder.iterdir() if path.suffix in suffixes]:
            stale.unlink()
    named = [table for table in (*page.find(Table), *extra_tables) if table.name]
    for table in named:
        write_table(tables, table)
    for folder, parts in ((figures, page.find(Picture)), (tables, named)):
        captions = {part.name: {"title": part.title, "caption": part.caption} for part in parts}
        write_text(
            folder / "captions.json", json.dumps(captions, indent=1, ensure_ascii=False) + "\n"
        )
    gc.freeze()  # drawing makes so many objects that the collector would scan the rest often
    try:
        images = {picture.name: _save(figures, picture) for picture in page.find(Picture)}
    finally:
        gc.unfreeze()
    write_text(run.folder / "report.html", render(run, page, images))


def render(run: Run, page: Section, images: dict[str, str]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("loopit.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    template = environment.get_template("report.html")
    return template.render(run=run, page=page, images=images, left_out=page.find(LeftOut))


def _save(folder: Path, picture: Picture) -> str:
    """Write the PNG and the PDF, and return the PNG for the page, in base 64."""
    with paper_style():
        figure = picture.draw()
        figure.set_dpi(_DPI)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        # The layout is done. With any layout engine, even "none", saving would draw it twice.
        with mpl.rc_context({"figure.constrained_layout.use": False}):
            figure.set_layout_engine(None)
            save_figure(figure, folder / f"{picture.name}.pdf")
    png = io.BytesIO()
    _with_palette(image).save(png, "png", dpi=(_DPI, _DPI))
    with atomic_open(folder / f"{picture.name}.png") as stream:
        stream.write(png.getvalue())
    return base64.b64encode(png.getvalue()).decode()


def _with_palette(image: Image.Image) -> Image.Image:
    """An octree alone would turn the palest bands white, so the commonest colours are added."""
    counts: Any = sorted(image.getcolors(image.width * image.height) or [], reverse=True)
    common = [channel for _, colour in counts[:24] for channel in colour]
    # Older versions of Pillow pad the palette to 256 colours.
    spread = (image.quantize(104, Image.Quantize.FASTOCTREE).getpalette() or [])[: 3 * 104]
    palette = Image.new("P", (1, 1))
    # Pillow looks white up as 252, so 249 and above would be as near to it as 255 is.
    palette.putpalette([255 if channel >= 249 else channel for channel in common + spread])
    return image.quantize(palette=palette, dither=Image.Dither.NONE)
