"""The manual's examples run, and its links lead somewhere."""

import doctest
import importlib
import pkgutil
import re
from pathlib import Path

import jax
import pytest

import aptjax

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = {
    page.name: blocks
    for page in PAGES
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S))
}
MODULES = [
    module.name
    for module in pkgutil.walk_packages(aptjax.__path__, "aptjax.")
    if ">>>" in Path(module.module_finder.find_spec(module.name).origin).read_text("utf-8")
]

pytestmark = pytest.mark.filterwarnings("ignore::aptjax.FitWarning")


@pytest.fixture(autouse=True)
def like_a_new_user(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jax.config.update("jax_enable_x64", False)
    yield
    jax.config.update("jax_enable_x64", True)
    importlib.import_module("matplotlib.pyplot").close("all")


@pytest.mark.parametrize("page", EXAMPLES)
def test_a_pages_examples_run(page):
    namespace = {"__name__": "__main__"}
    for number, block in enumerate(EXAMPLES[page], 1):
        exec(compile(block, f"{page}, example {number}", "exec"), namespace)


@pytest.mark.parametrize("module", MODULES)
def test_docstring_examples_print_what_they_say(module):
    failed, attempted = doctest.testmod(importlib.import_module(module))
    assert attempted
    assert not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
