"""One renderer per format. Each takes a `Document` of plain text and escapes all of it."""

from collections.abc import Callable

from aptjax.errors import unknown
from aptjax.report.document import Document, Printable
from aptjax.report.formats import data, html, latex, markdown, text

RENDERERS: dict[str, Callable[[Document], str]] = {
    "table": text.render,
    "json": data.render_json,
    "csv": data.render_csv,
    "latex": latex.render,
    "markdown": markdown.render,
    "html": html.render,
}


def render(report: Printable, format: str = "table") -> str:
    if format not in RENDERERS:
        raise ValueError(unknown("format", format, RENDERERS))
    return RENDERERS[format](report.as_document())
