"""LaTeX to `\\input` into a paper. It needs the booktabs package and no other."""

import itertools
import re
import unicodedata
from collections.abc import Sequence

from aptjax.report.content import Report, Table
from aptjax.report.formats.grid import Column, columns_of, panels
from aptjax.report.notation import ABSENT, plain

# In characters of each size of type, and in rows, on a page of the article class.
_PAGE_WIDTHS = {"small": 74, "footnotesize": 80, "scriptsize": 86}
_PAGE_ROWS = 40
_WIDEST_WORDS = 40

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_SPELLINGS = {
    **{character: "\\" + character for character in "#$%&_{}"},
    # After the end of a row, a bracket or a star would be read as its argument.
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\`{}",
    "\N{NO-BREAK SPACE}": "~",
    "\N{EN DASH}": r"\textendash{}",
    "\N{EM DASH}": r"\textemdash{}",
    "\N{LEFT SINGLE QUOTATION MARK}": "{`}",
    "\N{RIGHT SINGLE QUOTATION MARK}": "{'}",
    "\N{LEFT DOUBLE QUOTATION MARK}": "{``}",
    "\N{RIGHT DOUBLE QUOTATION MARK}": "{''}",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\N{MICRO SIGN}": r"$\mu$",
    "…": r"\dots{}",
    "−": "$-$",
    "°": r"$^\circ$",
    "±": r"$\pm$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "²": "$^2$",
    "³": "$^3$",
    **{
        letter: rf"\{name}{{}}"
        for letter, name in zip(
            "ßæÆœŒøØłŁ\N{LATIN SMALL LETTER DOTLESS I}",
            ("ss", "ae", "AE", "oe", "OE", "o", "O", "l", "L", "i"),
            strict=True,
        )
    },
    **{
        unicodedata.lookup(
            f"GREEK {'SMALL' if name.islower() else 'CAPITAL'} LETTER "
            + name.upper().replace("LAMBDA", "LAMDA")
        ): rf"$\{name}$"
        for name in _GREEK.split()
    },
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)


def escape(text: str) -> str:
    """Text that prints as itself. pdfLaTeX shows the code of a letter that its fonts lack."""
    pieces = []
    for known, run in itertools.groupby(plain(text), lambda each: _spelling(each) is not None):
        letters = "".join(run)
        if known:
            pieces += [_spelling(letter) or "" for letter in letters]
        else:
            codes = " ".join(f"U+{ord(letter):04X}" for letter in letters)
            pieces.append(rf"{{\ifdefined\Umathchar{{}}{letters}\else({codes})\fi}}")
    return re.sub(r"([-',])(?=\1)", r"\1{}", "".join(pieces))


def _spelling(character: str) -> str | None:
    if character in _SPELLINGS or character.isascii():
        return _SPELLINGS.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{letter}}}"
    return None


def render(report: Report) -> str:
    blocks = [r"% Needs \usepackage{booktabs}"]
    if report.title:
        blocks.append(rf"\subsection*{{{escape(report.title)}}}")
    for part in report.parts:
        blocks.append(_table(part) if isinstance(part, Table) else escape(part))
    return "\n\n".join(blocks) + "\n"


def _table(table: Table) -> str:
    """One float, or one a page if the table is long."""
    columns = columns_of(table)
    needed = sum(map(_width, columns))
    size = next((size for size, room in _PAGE_WIDTHS.items() if needed <= room), "small")
    split = panels(columns, table.label_count, _PAGE_WIDTHS[size], _width)
    step = max(_PAGE_ROWS // len(split) - 2, 5)
    starts = range(0, max(len(table.frame), 1), step)
    floats = []
    for start in starts:
        lines = [r"\begin{table}[htbp]", rf"\centering\{size}\setlength{{\tabcolsep}}{{4pt}}"]
        if start:
            lines.append(rf"{escape(table.title)} (continued)\par\smallskip")
        elif table.title:
            lines.append(rf"\caption{{{escape(table.title)}}}\smallskip")
        rows = slice(start, start + step)
        tabulars = (_tabular(panel, rows, table.label_count - 1) for panel in split if panel)
        lines.append("\n\\par\\medskip\n".join(tabulars))
        if table.notes and start == starts[-1]:
            lines.append(r"\par\smallskip\raggedright\footnotesize")
            lines += [escape(note) + r"\par" for note in table.notes]
        floats.append("\n".join([*lines, r"\end{table}"]))
    # LaTeX can hold back only so many floats.
    return "\n\\clearpage\n".join(floats)


def _longest(column: Column) -> int:
    return max(map(len, [column.heading, *column.cells]))


def _width(column: Column) -> int:
    """With the gap between columns, and room for powers of ten."""
    powers = column.numeric and any("e" in text for text in column.cells)
    return min(_longest(column), _WIDEST_WORDS) + (4 if powers else 2)


def _tabular(panel: Sequence[Column], rows: slice, groups: int) -> str:
    """The first `groups` columns label runs of rows, and name each run once."""
    alignment = "".join(
        "r" if c.numeric else "l" if _longest(c) <= _WIDEST_WORDS else r"p{0.5\linewidth}"
        for c in panel
    )
    cells = [[_cell(text, c.numeric) for text in c.cells[rows]] for c in panel]
    body = [list(row) for row in zip(*cells, strict=True)]
    for row, above in itertools.pairwise(reversed(body)):
        repeated = next((i for i in range(groups) if row[i] != above[i]), max(groups, 0))
        row[:repeated] = [""] * repeated
    return "\n".join(
        [
            rf"\begin{{tabular}}{{{alignment}}}",
            r"\toprule",
            " & ".join(escape(column.heading) for column in panel) + r" \\",
            r"\midrule",
            *(" & ".join(row) + r" \\" for row in body),
            r"\bottomrule",
            r"\end{tabular}",
        ]
    )


def _cell(text: str, numeric: bool) -> str:
    if text == ABSENT:
        return "--"
    if numeric and (match := re.fullmatch(r"(-?[\d.]+)e([-+]\d+)", text)):
        return rf"${match[1]} \times 10^{{{int(match[2])}}}$"
    if numeric and re.fullmatch(r"-[\d.]+|-?inf", text):
        return "$" + text.replace("inf", r"\infty") + "$"
    return escape(text)
