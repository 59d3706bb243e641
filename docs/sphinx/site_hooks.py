"""Join plain Markdown pages and the reference into a site, and warn of whatever it lacks.

`make docs` makes each warning an error.
"""

import inspect
import re
import shutil
from pathlib import Path
from typing import Any

import built_links
import reference_pages
from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.ext.napoleon import GoogleDocstring
from sphinx.util import logging

from aptjax.cli.commands import COMMANDS

_ENTRY = "docs/reference"
_log = logging.getLogger(__name__)


def setup(app: Sphinx) -> None:
    app.add_config_value("navigation", {}, "env")
    app.connect("builder-inited", _write_reference)
    app.connect("source-read", _add_navigation)
    app.connect("autodoc-process-signature", _shorten_signature)
    app.connect("autodoc-process-docstring", _read_sections)
    app.connect("doctree-read", _set_dashes)
    app.connect("doctree-read", _mark_messages)
    app.connect("doctree-read", _check_descriptions)
    app.connect("env-check-consistency", _check_names)
    app.connect("build-finished", _finish)


def _write_reference(app: Sphinx) -> None:
    folder = Path(app.srcdir, _ENTRY)
    folder.mkdir(exist_ok=True)
    for stale in folder.glob("*.rst"):
        stale.unlink()
    for stem, text in reference_pages.pages(folder.with_suffix(".md").read_text("utf-8")).items():
        (folder / f"{stem}.rst").write_text(text, "utf-8")


def _add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    """Here, so that the pages hold nothing but Markdown."""
    if page == app.config.root_doc:
        for caption, pages in app.config.navigation.items():
            source[0] += _toctree([f":caption: {caption}", *pages])
    elif page == _ENTRY:
        topics = [f"reference/{stem}" for stem in reference_pages.pages(source[0])]
        source[0] = reference_pages.linked(source[0]) + _toctree(topics)


def _toctree(lines: list[str]) -> str:
    return "\n".join(["\n\n```{toctree}", ":hidden:", *lines, "```\n"])


def _shorten_signature(
    app: Sphinx, kind: str, name: str, thing: Any, options: Any, signature: str | None, _: Any
) -> tuple[str | None, str] | None:
    """Keep the type of the result alone, without the internal modules that define it."""
    if kind not in ("function", "method"):
        return None
    result = inspect.get_annotations(thing).get("return", Any)
    text = result if isinstance(result, str) else inspect.formatannotation(result)
    text = re.sub(r"\b(?:\w+\.)+|ForwardRef|'", "", text)
    return signature, "" if text == "Any" else text


def _read_sections(app: Sphinx, kind: Any, name: str, thing: Any, _: Any, lines: list[str]) -> None:
    # In an attribute's docstring, napoleon would take all before a colon for a type.
    if kind not in ("attribute", "property"):
        lines[:] = GoogleDocstring(lines, what=kind).lines()


def _set_dashes(app: Sphinx, tree: Any) -> None:
    """Sphinx puts two hyphens after an argument's name, and counts on smart quotes."""
    for text in list(tree.findall(nodes.Text)):
        if text == " -- ":
            text.parent.replace(text, nodes.Text(" \N{EN DASH} "))


def _mark_messages(app: Sphinx, tree: Any) -> None:
    for block in tree.findall(nodes.literal_block):
        if block.astext().startswith(("Error:", "Warning:")):
            block["classes"].append("message")


def _check_descriptions(app: Sphinx, tree: Any) -> None:
    for entry in tree.findall(addnodes.desc):
        if not entry[-1].astext().strip():
            _log.warning("%s has no description", entry[0]["ids"][0], location=entry)


def _check_names(app: Sphinx, env: Any) -> None:
    for name in reference_pages.public_names():
        if f"aptjax.{name}" not in env.domains["py"].objects:
            _log.warning("aptjax.%s is public, but is missing from %s.md", name, _ENTRY)
    described = env.domains["std"].progoptions
    for command in COMMANDS:
        for flag in re.findall(r"^  (--[\w-]+)", reference_pages.help_of(command), re.M):
            if (f"aptjax-{command}", flag) not in described:
                _log.warning("aptjax %s %s is missing from %s.md", command, flag, _ENTRY)


def _finish(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        site = Path(app.outdir)
        shutil.copy(site / f"{app.config.root_doc}.html", site / "index.html")
        for fault in built_links.faults(site):
            _log.warning("%s", fault)
