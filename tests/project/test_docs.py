"""The manual shows what its examples print, its commands exist, and its links lead somewhere."""

import doctest
import importlib
import pkgutil
import re
import tomllib
from pathlib import Path

import manual
import pytest
from manual import ROOT

import aptjax
from aptjax import cli
from aptjax.cli import application
from aptjax.families.catalogue import FAMILIES, GENERATORS

TEXTS = {page.relative_to(ROOT).as_posix(): page.read_text("utf-8") for page in manual.PAGES}
MODULES = ["aptjax"] + [
    module.name
    for module in pkgutil.walk_packages(aptjax.__path__, "aptjax.")
    if ">>> " in Path(module.module_finder.find_spec(module.name).origin).read_text("utf-8")
    and module.name != "aptjax.families.docstrings"  # its examples are templates
]


@pytest.fixture
def like_a_new_user(tmp_path):
    with manual.like_a_new_user(tmp_path):
        yield


def blocks_of(language, page):
    return re.findall(rf"^```{language}\n(.*?)^```", TEXTS[page], re.M | re.S)


def commands_on(page):
    return manual.commands_in("".join(blocks_of("sh", page)))


def pictures_drawn_in(text):
    code = "".join(example.code for example in manual.runnable(text))
    return [name for name in manual.pictures_in(text) if name in code]


@pytest.mark.parametrize("page", [page for page, text in TEXTS.items() if manual.runnable(text)])
def test_a_page_shows_what_its_examples_print(page, tmp_path):
    text = TEXTS[page]
    wrong = [
        f"{page}, line {example.line}, shows\n{example.shown or ''}but prints\n{printed}"
        for example, printed in manual.run(text, page, tmp_path)
        if not manual.agree(example.shown or "", printed)
    ]
    assert not wrong, "\n".join([*wrong, f"If that is right, run: python tests/manual.py {page}"])
    assert [name for name in pictures_drawn_in(text) if not (tmp_path / name).exists()] == []


@pytest.mark.parametrize(
    ("shown", "printed", "is_same"),
    [
        ("rate  0.1467\n----  ------", "rate 0.1466\n---- -----", True),
        ("9.999 1.23 -0.000", "10.000 1.229 0.000", True),
        ("11924093.2 3.319e-08", "11924095.7 3.320e-08", True),
        ("0.1467", "0.1469", False),
        ("-103.205", "-103.215", False),
        ("0.1467", "-0.1467", False),
        ("3.319e-08", "3.319e-09", False),
        ("1.2", "1.229", False),
        ("0.5", "0.6", False),
        ("n = 101", "n = 102", False),
        ("converged 1.000", "boundary 1.000", False),
        ("1.000", "nan", False),
        ("1.000", "1.000 2.000", False),
        ("", "1.000", False),
    ],
)
def test_outputs_may_differ_by_rounding_alone(shown, printed, is_same):
    assert manual.agree(shown, printed) == manual.agree(printed, shown) == is_same


def test_rewriting_mends_adds_and_removes_outputs_and_keeps_pictures(tmp_path):
    def page_with(*outputs):
        codes = "x = 6; print(x)", "print(7 * x)", "import pathlib; pathlib.Path('a.png').touch()"
        blocks = [f"\n```text\n{output}\n```\n" if output else "" for output in outputs]
        parts = (f"```python\n{code}\n```\n{x}" for code, x in zip(codes, blocks, strict=True))
        return "\nProse.\n\n".join(parts) + "\n![A picture](images/a.png)\n"

    page = tmp_path / "page.md"
    page.write_text(page_with("5", None, "stale"))
    manual.rewrite(page, images=tmp_path)
    assert page.read_text() == page_with("6", "42", None)
    assert (tmp_path / "a.png").exists()


def test_a_command_may_fail_only_where_the_page_shows_an_error(tmp_path):
    page = "```sh\naptjax fit absent.csv\n```\n\n```text\n{}\n```\n"
    [(_, printed)] = manual.run(page.format("Error"), "page", tmp_path)
    assert "absent.csv" in printed
    with pytest.raises(RuntimeError, match="ended with 2"):
        manual.run(page.format("Converged."), "page", tmp_path)


@pytest.mark.usefixtures("like_a_new_user")
@pytest.mark.parametrize("page", TEXTS)
def test_a_pages_other_commands_run(page):
    """Studies and papers take too long, so their commands are only parsed."""
    ran = manual.runnable(TEXTS[page])
    code = "".join(x.code for x in manual.examples_in(TEXTS[page]) if x not in ran)
    lines = [words[1:] for words in manual.commands_in(code) if words[0] == "aptjax"]
    assert [x for x in lines if x[0] not in ("simulate", "reproduce") and cli.run(x)] == []


@pytest.mark.parametrize("page", TEXTS)
def test_a_pages_commands_are_understood(page):
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.M)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    for words in commands_on(page):
        match words:
            case ["aptjax", *arguments]:
                parsed = application.parse(arguments)
                assert isinstance(parsed, tuple) or parsed == 0, words
            case ["make", target, *_]:
                assert target in targets
            case ["pip", "install" | "wheel", *_, requirement]:
                named = re.search(r"\.\[(.*?)\]", requirement)
                assert set(named[1].split(",") if named else []) <= {
                    *project["optional-dependencies"]
                }
            case ["head", *_, file]:
                assert (ROOT / file).is_file()
            case ["python", script, *_] | [script, *_]:
                assert (ROOT / script).is_file()


@pytest.mark.parametrize("page", TEXTS)
def test_no_block_escapes_the_tests(page):
    """`py` is code that needs a cluster or a long run, `text` an output, and `none` pseudocode."""
    languages = re.findall(r"^\s*```(.*)", TEXTS[page], re.M)[::2]
    assert set(languages) <= {"python", "sh", "py", "toml", "text", "mermaid", "none"}
    examples = manual.examples_in(TEXTS[page])
    assert languages.count("python") + languages.count("sh") == len(examples)
    assert languages.count("text") == sum(example.shown is not None for example in examples)
    for block in blocks_of("py", page):
        compile(block, page, "exec")
    for block in blocks_of("toml", page):
        assert tomllib.loads(block)


def test_every_picture_is_drawn_by_an_example():
    drawn = {name for text in TEXTS.values() for name in pictures_drawn_in(text)}
    # The benchmark draws the pictures of its own page.
    drawn |= set(manual.pictures_in(TEXTS["docs/performance.md"]))
    assert drawn == {file.name for file in (ROOT / "docs" / "images").iterdir()}


@pytest.mark.usefixtures("like_a_new_user")
@pytest.mark.parametrize("module", MODULES)
def test_docstring_examples_print_what_they_say(module):
    failed, attempted = doctest.testmod(importlib.import_module(module))
    assert attempted
    assert not failed


@pytest.mark.usefixtures("like_a_new_user")
@pytest.mark.parametrize("name", FAMILIES | GENERATORS)
def test_the_catalogues_examples_print_what_they_say(name):
    example = doctest.DocTestParser().get_doctest(getattr(aptjax, name).__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner().run(example) == (0, 2)


def test_the_manual_has_a_row_for_each_family_and_generator():
    text = (ROOT / "docs" / "families.md").read_text("utf-8")
    assert set(re.findall(r"^\| `(\w+)` \|", text, re.M)) >= {*FAMILIES, *GENERATORS}


def test_the_readme_lists_every_page():
    listed = "".join(re.findall(r"^\|.*", TEXTS["README.md"], re.M))
    # The site's front page stands in for the README.
    assert {page for page in TEXTS if f"({page})" not in listed} <= {"README.md", "docs/index.md"}


@pytest.mark.parametrize("page", TEXTS)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", TEXTS[page]):
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists()
        if anchor:
            text = target.read_text("utf-8")
            headings = re.findall(r"^#+ (.*)", text, re.M)
            slugs = [re.sub(r"[^\w -]", "", x).lower().replace(" ", "-") for x in headings]
            assert anchor in slugs
