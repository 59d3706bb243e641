"""The checks behind `make docs`. Building the site is left to that target."""

from pathlib import Path

import built_links
import pytest
import reference_pages
from test_public_names import ATTRIBUTES, label

from aptjax.cli.commands import COMMANDS

ENTRY_PAGE = (Path(__file__).parents[2] / "docs" / "reference.md").read_text("utf-8")


@pytest.mark.parametrize("cls", ATTRIBUTES, ids=label)
def test_the_reference_describes_just_the_promised_attributes(cls):
    assert sorted(reference_pages.members(cls)) == sorted(ATTRIBUTES[cls].split())


def test_the_reference_has_every_command():
    page = reference_pages.pages(ENTRY_PAGE)["commands"]
    assert [name for name in COMMANDS if f".. program:: aptjax {name}\n" not in page] == []


@pytest.mark.parametrize(
    ("html", "css", "fault"),
    [
        ('<a href="guide/b.html#there">', "a { mask: url('data:image/png;base64,AA') }", None),
        ('<a href="https://example.org/">', "", None),
        ('<a href="guide/c.html">', "", "missing file"),
        ('<a href="../outside.html">', "", "missing file"),
        ('<img src="plot.png">', "", "missing file"),
        ('<a href="guide/b.html#gone">', "", "missing anchor"),
        ('<a href="#there">', "", "missing anchor"),
        ('<script src="https://example.org/a.js"></script>', "", "needs the network"),
        ("", "@import url(//example.org/font.css);", "needs the network"),
    ],
)
def test_a_built_page_leads_somewhere_and_needs_no_network(tmp_path, html, css, fault):
    site = tmp_path / "site"
    (site / "guide").mkdir(parents=True)
    (tmp_path / "outside.html").touch()
    (site / "guide" / "b.html").write_text('<h1 id="there"></h1><a href="../a.html">')
    (site / "a.html").write_text(html)
    (site / "a.css").write_text(css)
    found = list(built_links.faults(site))
    assert [fault in each for each in found] == ([True] if fault else [])
