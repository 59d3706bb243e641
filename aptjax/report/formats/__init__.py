"""One renderer per format. Each takes a `Report` of plain text and escapes all of it."""

from collections.abc import Callable

from aptjax.errors import unknown
from aptjax.report.content import Report, Table
from aptjax.report.formats import html, json_csv, latex, markdown, text

RENDERERS: dict[str, Callable[[Report], str]] = {
    "table": text.render,
    "json": json_csv.render_json,
    "csv": json_csv.render_csv,
    "latex": latex.render,
    "markdown": markdown.render,
    "html": html.render,
}


def render(report: Report | Table, format: str = "table") -> str:
    if format not in RENDERERS:
        raise ValueError(unknown("format", format, RENDERERS))
    return RENDERERS[format](report.as_report() if isinstance(report, Table) else report)
