"""A report page. All users' text passes through here, and stays text."""

import shutil
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...errors import Note, Scope
from ...storage.files import write_rows
from ...study.metadata.columns import is_plain_number
from .style import PHONE_WIDTH, STYLE, frame

REFERENCE = (
    "Wang T, Yang C, Zhao H (2019). Prediction analysis for microbiome sequencing "
    "data. Biometrics. doi:10.1111/biom.13061"
)
_ASSETS = Path(__file__).parents[1] / "assets"
_LONG = 5000  # rows; repeating the contrast in more would add megabytes


@dataclass(frozen=True)
class _LinkedPoints:
    axes: Axes
    points: pd.DataFrame
    table: str
    columns: list[str]

    def located(self, row_labels: pd.Index) -> dict[str, Any]:
        """Return each point's row, and its place as shares of the figure's sides."""
        self.axes.autoscale_view()
        to_figure = self.axes.transData + self.axes.figure.transFigure.inverted()
        places = to_figure.transform(self.points.to_numpy(float))
        rows = row_labels.get_indexer(self.points.index)
        known = (rows >= 0) & np.isfinite(places).all(axis=1)
        return {
            "table": self.table,
            "columns": self.columns,
            "rows": rows[known].tolist(),
            "x": places[known, 0].round(4).tolist(),
            "y": (1 - places[known, 1]).round(4).tolist(),
        }


class Page:
    """Collects blocks in order, and writes their files into `folder`.

    A page opens with its answer, the warnings that change it, and one figure. Any
    `contrast`, such as "ill against healthy", stands under the title and in a last
    column of every download; a very long one has it in the first row alone.
    """

    def __init__(self, folder: Path, title: str, contrast: str | None = None) -> None:
        self.folder = folder
        self.title = title
        self.contrast = contrast
        self.blocks: list[dict[str, Any]] = []
        self.notes: list[str] = []
        self._figures: dict[str, Figure] = {}
        self._row_labels: dict[str, pd.Index] = {}  # of each table
        self._links: dict[str, _LinkedPoints] = {}  # of each figure

    def add(self, kind: str, text: str) -> None:
        """Add a "heading", a "lead" sentence, a "warning" or plain "text", if any."""
        if text:
            self.blocks.append({"kind": kind, "text": text})

    def note(self, text: str) -> None:
        """Keep `text`, if any, for the notes that are folded away at the end."""
        if text:
            self.notes.append(text)

    def show_notes(self, notes: Iterable[Note], *scopes: Scope) -> None:
        """Warn, here, of each note that bears on the whole study or on `scopes`.

        The others, and those that only inform, are folded away at the end.
        """
        for note in dict.fromkeys(notes):
            shown = {"text": str(note), "code": note.code}
            if note.is_warning and note.scope in (Scope.STUDY, *scopes):
                self.blocks.append({"kind": "warning"} | shown)
            else:
                self.note(f"{note} [{note.code}]" if note.is_warning else str(note))

    @contextmanager
    def folded(self, summary: str) -> Iterator[None]:
        """Hide the blocks added inside until the reader clicks on `summary`."""
        self.add("fold", summary)
        yield
        self.blocks.append({"kind": "end of fold"})

    def table(
        self,
        name: str,
        caption: str,
        numbers: pd.DataFrame,
        shown: pd.DataFrame | None = None,
        searchable: bool = False,
        noun: str = "feature",
        orders: Mapping[str, Iterable[float]] | None = None,
    ) -> None:
        """Offer `numbers` to download, and display them, or else `shown`.

        A `searchable` table has a row for each `noun`, named in its first column. It
        gets a button for each of `orders`, which sorts the rows by those rising keys.
        """
        self._write_table(name, numbers)
        shown = numbers if shown is None else shown
        self._row_labels[name] = shown.index
        self.blocks.append(
            {
                "kind": "search" if searchable else "table",
                "name": name,
                "noun": noun,
                "text": caption,
                "orders": {
                    text: np.argsort(list(keys), kind="stable").tolist()
                    for text, keys in (orders or {}).items()
                },
                "columns": list(shown.columns),
                "rows": shown.astype(object).where(shown.notna(), None).values.tolist(),
            }
        )

    def parts(self, caption: str, data: dict[str, Any]) -> None:
        """Show the parts of the chosen sample's prediction; see ``parts.js``."""
        self.blocks.append({"kind": "parts", "text": caption, "data": data})

    @contextmanager
    def figure(
        self,
        name: str,
        caption: str,
        numbers: pd.DataFrame,
        height: float = 3.6,
        width: float = PHONE_WIDTH,
    ) -> Iterator[Figure]:
        """Yield a figure to draw on, which `write` saves beside its `numbers`.

        Sizes are in inches. On a phone, a wider figure than the default scrolls.
        """
        with _styled():
            self._figures[name] = Figure((width, height))
            frame(self._figures[name])
            yield self._figures[name]
        self._write_table(name, numbers)
        block = {"kind": "figure", "name": name, "text": caption}
        self.blocks.append(block | {"inches": width, "wide": width > PHONE_WIDTH})

    def link(
        self, axes: Axes, points: pd.DataFrame, table: str, columns: Sequence[str] = ()
    ) -> None:
        """Tie points drawn on `axes` to the rows of a searchable `table`.

        `points` holds x and y, and is indexed as the table's rows are. Pointing at
        one shows its row's name and `columns`. A search of the table marks its points.
        """
        (name,) = (n for n, figure in self._figures.items() if figure is axes.figure)
        self._links[name] = _LinkedPoints(axes, points, table, list(columns))

    def write(self) -> Path:
        """Save the figures and the page, and return the path of ``index.html``."""
        for name in self._figures:
            self._save(name)
        for name in ("report.css", "tables.js", "points.js", "parts.js"):
            shutil.copyfile(_ASSETS / name, self.folder / name)
        source = (_ASSETS / "index.html").read_text(encoding="utf-8")
        environment = jinja2.Environment(autoescape=True, trim_blocks=True)
        environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
        html = environment.from_string(source).render(
            title=self.title,
            contrast=self.contrast,
            blocks=self.blocks,
            notes=self.notes,
            links={
                name: link.located(self._row_labels[link.table])
                for name, link in self._links.items()
            },
        )
        # In ASCII, the page survives a server that declares another encoding.
        path = self.folder / "index.html"
        path.write_bytes(html.encode("ascii", "xmlcharrefreplace"))
        return path

    def _save(self, name: str) -> None:
        figure = self._figures[name]
        with _styled():
            figure.savefig(self.folder / f"{name}.svg", metadata={"Date": None})
            figure.savefig(self.folder / f"{name}.pdf", metadata={"CreationDate": None})

    def _write_table(self, name: str, numbers: pd.DataFrame) -> None:
        if self.contrast and "contrast" not in numbers:
            named = np.arange(len(numbers)) < (1 if len(numbers) > _LONG else _LONG)
            numbers = numbers.assign(contrast=np.where(named, self.contrast, ""))
        columns = []
        for heading, column in numbers.items():
            cells = column.astype(object).where(column.notna(), "").tolist()
            if not pd.api.types.is_numeric_dtype(column):
                cells = list(map(_inert, cells))
            columns.append([_inert(heading), *cells])
        write_rows(self.folder / f"{name}.tsv", zip(*columns, strict=True))


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        # Browsers draw the SVG's text with their own fonts.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _inert(cell: Any) -> Any:
    """Mark text that a spreadsheet would take for a formula with an apostrophe."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return cell if is_plain_number(cell) else f"'{cell}"
    return cell


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def amount(value: float) -> str:
    """Write a value in the trait's units, to three figures or as a whole number."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def contrast_of(trait: str, classes: list[str] | None, positive: str | None) -> str:
    """Name what is compared with what."""
    if classes is None:
        return f"higher against lower {trait}"
    if positive is None:
        return "each class against the rest"
    return f"{positive} against {classes[1 - classes.index(positive)]}"


def left_out_sentence(left_out: dict[str, int]) -> str:
    reasons = [f"{plural(n, 'sample')} ({why})" for why, n in left_out.items()]
    return f"Left out: {', '.join(reasons)}." if reasons else "No sample was left out."
