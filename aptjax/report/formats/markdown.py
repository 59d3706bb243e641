"""Markdown, with GitHub's tables."""

import re

from rich.cells import cell_len

from aptjax.report.content import Report, Table
from aptjax.report.formats.grid import Column, columns_of
from aptjax.report.notation import plain

# An underscore inside a word is not emphasis. The last two would start links.
_MARKUP = re.compile(r"[\\`*\[\]<>|&~$#^@{}]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")


def escape(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", plain(text))


def render(report: Report) -> str:
    blocks = [f"## {escape(report.title)}"] if report.title else []
    for part in report.parts:
        blocks += _table(part) if isinstance(part, Table) else [_paragraph(part)]
    return "\n\n".join(blocks) + "\n"


def _paragraph(text: str) -> str:
    """Also without what would start a list."""
    return re.sub(r"^(\d+(?=[.)]( |$))|(?=[-+=]))", r"\1\\", escape(text).strip())


def _table(table: Table) -> list[str]:
    rows = zip(*map(_column, columns_of(table)), strict=True)
    body = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    title = [f"### {escape(table.title)}"] if table.title else []
    return [*title, body, *map(_paragraph, table.notes)]


def _column(column: Column) -> list[str]:
    texts = [escape(text) for text in (column.heading, *column.cells)]
    width = max(3, *map(cell_len, texts))
    pads = [" " * (width - cell_len(text)) for text in texts]
    head, *cells = (p + t if column.numeric else t + p for t, p in zip(texts, pads, strict=True))
    return [head, "-" * (width - 1) + (":" if column.numeric else "-"), *cells]
