"""A report page. All users' text passes through here, and stays text."""

import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.backends.backend_pdf  # loaded once here, and not in each worker
import pandas as pd
from markupsafe import escape
from matplotlib.figure import Figure

from ...inputs.metadata.numbers import is_plain_number
from ...storage.files import write_rows
from ...validation.processes import side_by_side
from .style import STYLE

_ASSETS = Path(__file__).parents[1] / "assets"
_JOBS = ContextVar("jobs", default=1)


class Page:
    """Collects blocks in order, and writes their files into `folder`."""

    def __init__(self, folder: Path, title: str) -> None:
        self.folder = folder
        self.title = title
        self.blocks: list[dict[str, Any]] = []
        self._figures: dict[str, Figure] = {}

    def add(self, kind: str, text: str) -> None:
        """Add a "heading", a "lead" sentence, a "warning" or plain "text"."""
        self.blocks.append({"kind": kind, "text": text})

    def table(
        self,
        name: str,
        caption: str,
        numbers: pd.DataFrame,
        shown: pd.DataFrame | None = None,
        searchable: bool = False,
        noun: str = "feature",
    ) -> None:
        """Offer `numbers` to download, and display them, or else `shown`.

        A `searchable` table has a row for each `noun`; a "sample" can be chosen.
        """
        self._write_table(name, numbers)
        shown = numbers if shown is None else shown
        self.blocks.append(
            {
                "kind": "search" if searchable else "table",
                "name": name,
                "noun": noun,
                "text": caption,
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
        width: float = 9.5,
    ) -> Iterator[Figure]:
        """Yield a figure to draw on, which `finish` saves beside its `numbers`."""
        with _styled():
            self._figures[name] = Figure((width, height), layout="constrained")
            yield self._figures[name]
        self._write_table(name, numbers)
        self.blocks.append(
            {"kind": "figure", "name": name, "text": caption, "wide": width > 6}
        )

    def finish(self) -> dict[str, str]:
        """Save figures and assets, and return escaped HTML for ``index.html``."""
        side_by_side(self._save, list(self._figures), _JOBS.get())
        for name in ("report.css", "tables.js", "parts.js"):
            shutil.copyfile(_ASSETS / name, self.folder / name)
        source = (_ASSETS / "body.html").read_text(encoding="utf-8")
        environment = jinja2.Environment(autoescape=True, trim_blocks=True)
        environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
        body = environment.from_string(source).render(
            title=self.title, blocks=self.blocks
        )
        # q2templates escapes nothing, and writes in the locale's encoding.
        return {
            name: html.encode("ascii", "xmlcharrefreplace").decode()
            for name, html in [("title", str(escape(self.title))), ("body", body)]
        }

    def _save(self, name: str, threads: int) -> None:
        figure = self._figures[name]
        with _styled():
            figure.savefig(self.folder / f"{name}.svg", metadata={"Date": None})
            figure.set_layout_engine("none")
            figure.savefig(self.folder / f"{name}.pdf", metadata={"CreationDate": None})

    def _write_table(self, name: str, numbers: pd.DataFrame) -> None:
        cells = numbers.astype(object).where(numbers.notna(), "")
        rows = [cells.columns, *cells.itertuples(index=False, name=None)]
        write_rows(
            self.folder / f"{name}.tsv", (list(map(_inert, row)) for row in rows)
        )


@contextmanager
def drawing_with(n_jobs: int) -> Iterator[None]:
    """Lend a pipeline's `n_jobs` to its visualizers, which have no such parameter."""
    token = _JOBS.set(n_jobs)
    try:
        yield
    finally:
        _JOBS.reset(token)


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


def left_out_sentence(left_out: dict[str, int]) -> str:
    reasons = [f"{plural(n, 'sample')} ({why})" for why, n in left_out.items()]
    return f"Left out: {', '.join(reasons)}." if reasons else "No sample was left out."
