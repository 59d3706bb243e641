"""An HTML fragment, for notebooks and web pages."""

import html
from collections.abc import Sequence

from aptjax.report.content import Report, Table
from aptjax.report.formats.grid import Column, columns_of
from aptjax.report.notation import plain


def escape(text: str) -> str:
    # A notebook typesets what lies between dollar signs, unless they are in separate elements.
    return html.escape(plain(text)).replace("$", "<span>$</span>")


def render(report: Report) -> str:
    blocks = [f"<h3>{escape(report.title)}</h3>"] if report.title else []
    for part in report.parts:
        blocks += _table(part) if isinstance(part, Table) else [f"<p>{escape(part)}</p>"]
    return "\n".join(['<div class="aptjax tex2jax_ignore mathjax_ignore">', *blocks, "</div>\n"])


def _table(table: Table) -> list[str]:
    columns = columns_of(table)
    rows = zip(*(column.cells for column in columns), strict=True)
    return [
        *([f"<h4>{escape(table.title)}</h4>"] if table.title else []),
        "<table>",
        f"<thead>{_row('th', columns, [column.heading for column in columns])}</thead>",
        "<tbody>",
        *(_row("td", columns, row) for row in rows),
        "</tbody>",
        "</table>",
        *(f"<p><small>{escape(note)}</small></p>" for note in table.notes),
    ]


def _row(tag: str, columns: Sequence[Column], texts: Sequence[str]) -> str:
    cells = (
        f'<{tag} style="text-align: {"right" if column.numeric else "left"}">{escape(text)}</{tag}>'
        for column, text in zip(columns, texts, strict=True)
    )
    return f"<tr>{''.join(cells)}</tr>"
