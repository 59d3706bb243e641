"""Every format keeps numbers whole and users' text as text."""

import csv
import io
import json
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from rich.cells import cell_len

import aptjax as apt
from aptjax.report.content import Report, Table
from aptjax.report.formats import RENDERERS, latex, render, text
from aptjax.report.notation import number, plain

AWKWARD = [
    r"50% R&D #1 $a_b$ {x}^~ \input{other}",
    "[red]first[/red]",
    "*starred* __init__ `code` a|b ~~gone~~",
    "<b>bold</b> &amp; <!-- x",
    "![picture](x.png) www.example.org",
    "=1+1",
    "1. item",
    "- a -- b",
    'Zürich Łódź ą "quoted" 5 °C',
    "北京 Москва λ 🙂",
    "two\nlines\x1b[2J\u202e",
]


def awkward_table(labels=AWKWARD):
    frame = pd.DataFrame({labels[0]: -1.5e-7, "text": labels}, pd.Index(labels, name="group"))
    return Table(frame, labels[0], labels)


class Contents(HTMLParser):
    """The tags of a page, and the text of each cell, heading and paragraph."""

    def __init__(self, page):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        if tag in ("td", "th", "p", "h3", "h4"):
            self.texts.append("")

    def handle_data(self, data):
        if self.texts:
            self.texts[-1] += data.strip("\n")


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (1111.5754, "1111.575"),
        (-102.26, "-102.260"),
        (0.0167812, "0.01678"),
        (0.099999, "0.1000"),
        (3.3e-8, "3.300e-08"),
        (1e304, "1.000e+304"),
        (101.0, "101"),
        (-0.0, "0"),
        (np.inf, "inf"),
        (np.nan, "-"),
    ],
)
def test_numbers_for_people(value, expected):
    assert number(value) == expected


@given(st.floats(allow_nan=False, allow_subnormal=False, min_value=-1e308, max_value=1e308))
def test_people_get_four_digits_and_programs_every_digit(value):
    assert float(number(value)) == pytest.approx(value, rel=5.1e-4, abs=0)
    frame = pd.DataFrame({"x": [value]})
    assert json.loads(apt.export(frame, format="json"))["rows"] == [{"x": value}]
    assert float(apt.export(frame, format="csv").split()[1]) == value


def test_json_is_strict_and_keeps_types():
    frame = pd.DataFrame({"x": [np.nan, np.inf, -np.inf], "n": [1, 2, 3]})
    frame["status"] = pd.Series([apt.Status.BOUNDARY, None, pd.NA], dtype=object)
    written = render(Report(parts=[Table(frame)], fields={"a": np.array([np.nan, 1])}), "json")
    content = json.loads(written, parse_constant=pytest.fail)
    assert content["a"] == [None, 1]
    assert content["rows"] == [
        {"x": None, "n": 1, "status": "boundary"},
        {"x": "Infinity", "n": 2, "status": None},
        {"x": "-Infinity", "n": 3, "status": None},
    ]


@pytest.mark.parametrize("width", [5, 24, 40, 80, np.inf])
def test_a_narrow_screen_splits_a_table_and_cuts_no_number(width):
    values = np.random.default_rng(0).lognormal(0, 9, (2, 12))
    frame = pd.DataFrame(values, pd.Index(["北京", "b"], name="group")).add_prefix("c")
    lines = [line.text for line in text.lines(Table(frame).as_report(), width)]
    for label, row in zip(frame.index, values, strict=True):
        shown = [x for line in lines if line.startswith(label) for x in line.split()[1:]]
        np.testing.assert_allclose(np.array(shown, float), row, rtol=5e-4)
    assert max(map(cell_len, lines)) <= max(width, 21)  # the labels and the widest column
    assert (len(lines) == 4) == (width == np.inf)


@pytest.mark.parametrize("format", RENDERERS)
def test_no_format_passes_on_control_characters(format):
    assert not re.search("[\x00-\x09\x0b-\x1f\u202e]", render(awkward_table(), format))


@pytest.mark.parametrize("format", ["html", "markdown"])
@given(
    st.lists(st.text(st.characters(min_codepoint=33, max_codepoint=126), min_size=1), min_size=1)
)
@example(AWKWARD)
def test_a_browser_shows_labels_as_they_were_typed(format, labels):
    page = render(awkward_table(labels), format)
    if format == "markdown":
        page = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(page)
    found = Contents(page)
    structure = {
        "div",
        "h3",
        "h4",
        "p",
        "small",
        "span",
        "table",
        "thead",
        "tbody",
        "tr",
        "th",
        "td",
    }
    assert found.tags <= structure
    for label in labels:
        assert found.texts.count(plain(label)) >= 2


@pytest.mark.parametrize(
    ("label", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("\t+A1", "' +A1"),
        ("-A1", "'-A1"),
        ("a;=A1", "a;'=A1"),
        ("-40", "-40"),
        ('a, "b"', 'a, "b"'),
    ],
)
def test_a_spreadsheet_runs_no_label(label, cell):
    written = apt.export(pd.DataFrame({label: [label], "x": [-2.5]}), format="csv")
    assert list(csv.reader(io.StringIO(written))) == [[cell, "x"], [cell, "-2.5"]]


@pytest.mark.parametrize(
    ("label", "escaped"),
    [
        ("50% R&D #1 $a_b$ {x}", r"50\% R\&D \#1 \$a\_b\$ \{x\}"),
        (r"\x^~", r"\textbackslash{}x\textasciicircum{}\textasciitilde{}"),
        ("[1]*", "{[}1{]}{*}"),
        ("a--b<", r"a-{}-b\textless{}"),
        ("üλ", r"\"{u}$\lambda$"),
        ("北", r"{\ifdefined\Umathchar{}北\else(U+5317)\fi}"),
    ],
)
def test_latex_escapes(label, escaped):
    assert latex.escape(label) == escaped


def test_latex_writes_numbers_as_mathematics():
    written = apt.export(pd.DataFrame({"x": [-1.5, 3.3e-8, np.inf, np.nan]}), format="latex")
    body = written.split("\\midrule\n")[1].split("\\bottomrule")[0]
    assert body.split(" \\\\\n") == ["$-1.500$", r"$3.300 \times 10^{-8}$", r"$\infty$", "--", ""]


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex and booktabs")
def test_latex_compiles_and_fits_the_page(tmp_path):
    letters = "".join(map(chr, [*range(32, 0x180), *range(0x391, 0x3CA)]))
    large = pd.DataFrame(np.random.default_rng(0).lognormal(0, 9, (120, 12))).add_prefix("c")
    pages = {
        "awkward": Report(AWKWARD[0], [*AWKWARD, awkward_table(), " ".join(letters)]),
        "large": Report(parts=[Table(large.rename_axis("row"), "Large"), Table(large[:0])]),
    }
    for name, document in pages.items():
        apt.export(apt.Summary(document), tmp_path / "body.tex")
        (tmp_path / "paper.tex").write_text(
            r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{body}\end{document}"
        )
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace")
        assert done.returncode == 0, done.stdout[-1500:]
        if name == "large":
            assert not re.search("Overfull|too large", done.stdout), done.stdout


def test_export_keeps_a_meaningful_index_and_a_tables_notes(tmp_path):
    frame = pd.DataFrame({"a": [1, 1], "b": ["x", "y"], "value": [0.5, 2.0]})
    assert apt.export(frame[::-1], format="csv") == "a,b,value\n1,y,2.0\n1,x,0.5\n"
    written = apt.export(frame.set_index(["a", "b"])["value"], tmp_path / "out.CSV")
    assert written == (tmp_path / "out.CSV").read_text() == "a,b,value\n1,x,0.5\n1,y,2.0\n"
    noted = apt.describe_sample(apt.Lifetimes([1, 2, 3], event=[1, 1, 0]))
    assert "Kaplan-Meier" in apt.export(noted, format="markdown", title="Pumps")


@pytest.mark.parametrize(
    ("arguments", "options", "error", "message"),
    [
        ((pd.DataFrame(),), {"format": "latx"}, ValueError, "Did you mean 'latex'"),
        ((pd.DataFrame(), "out.docx"), {}, ValueError, "Give format="),
        ((pd.DataFrame(), "latex"), {}, ValueError, "format='latex'"),
        (([1, 2],), {}, TypeError, "pandas table or a summary"),
    ],
)
def test_export_explains_a_slip(arguments, options, error, message):
    with pytest.raises(error, match=message):
        apt.export(*arguments, **options)


def test_every_part_of_a_split_table_tells_its_rows_apart():
    wide = pd.DataFrame({"truth": 0, "n": [20, 50], **{f"statistic_{i}": 0.5 for i in range(12)}})
    written = apt.export(wide, format="latex")
    assert written.count("\n0 & 50 & ") == written.count(r"\toprule") > 1


def test_latex_names_each_run_of_rows_once():
    index = pd.MultiIndex.from_tuples([("a", 1, "x"), ("a", 1, "y"), ("a", 2, "y"), ("b", 2, "y")])
    written = apt.export(pd.DataFrame({"value": 7}, index), format="latex")
    rows = [row.replace(" ", "") for row in written.splitlines() if row.endswith(r"7 \\")]
    assert rows == [r"a&1&x&7\\", r"&&y&7\\", r"&2&y&7\\", r"b&2&y&7\\"]


def test_a_printed_result_hides_no_column():
    table = apt.describe_sample([1.0, 2.0, 4.0, 9.0])
    with pd.option_context("display.max_columns", 4):
        assert set(table.columns) <= set(repr(table).split())


def test_the_characteristic_life_is_the_weibull_scale():
    fit = apt.fit(apt.Weibull, apt.datasets.load("aircon"))
    life = fit.summary().tables["b_lives"].loc["B63.2", "estimate"]
    assert life == pytest.approx(1 / fit.params["rate"], rel=1e-12)
