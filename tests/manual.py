"""Runs the manual's examples, and writes what they print and draw into its pages.

    python tests/manual.py                   # every page
    python tests/manual.py docs/fitting.md   # these pages

A page runs from top to bottom in one namespace, in a new folder that holds a copy of `examples/`.
The `text` block after a `python` or `sh` block is its output. An `sh` block runs only if one
follows it, or if it draws a picture that the page shows. So give a new command an empty `text`
block, or one with the word Error if it should fail. A file that an example saves under the name of
one of the page's pictures becomes that picture.

`project/test_docs.py` runs the pages in the same way, and compares.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from unittest import mock

import jax

import aptjax
from aptjax import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

_LINES = r"(?:(?!```).*\n)*"
_EXAMPLE = re.compile(rf"^```(python|sh)\n({_LINES})```\n(\n```text\n({_LINES})```\n)?", re.M)
_NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
# Digits beyond this depend on where a search happened to stop.
_RELATIVE_NOISE = Decimal("1e-6")


@dataclass(frozen=True)
class Example:
    language: str
    code: str
    shown: str | None
    """The `text` block that follows, if one does."""
    place: slice
    """Where in the page that block stands, or would."""
    line: int


def examples_in(text: str) -> list[Example]:
    return [
        Example(
            found[1],
            found[2],
            found[4],
            slice(found.end() - len(found[3] or ""), found.end()),
            text.count("\n", 0, found.start()) + 1,
        )
        for found in _EXAMPLE.finditer(text)
    ]


def pictures_in(text: str) -> list[str]:
    return re.findall(r"!\[[^\]]*\]\([./\w]*images/([^)]+)\)", text)


def commands_in(code: str) -> list[list[str]]:
    """Each line's words, without its comment or its redirection."""
    lines = code.replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line.split(" > ")[0], comments=True))]


def runnable(text: str) -> list[Example]:
    pictures = pictures_in(text)
    return [
        example
        for example in examples_in(text)
        if example.language == "python"
        or example.shown is not None
        or any(name in example.code for name in pictures)
    ]


@contextlib.contextmanager
def like_a_new_user(folder: Path) -> Iterator[None]:
    """In `folder`, with JAX's own precision, and with tables laid out alike on any terminal."""
    shutil.copytree(ROOT / "examples", folder / "examples", dirs_exist_ok=True)
    was_x64 = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", False)
    try:
        with (
            contextlib.chdir(folder),
            mock.patch.dict(os.environ, COLUMNS="100", MPLBACKEND="Agg"),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore", aptjax.FitWarning)
            yield
    finally:
        jax.config.update("jax_enable_x64", was_x64)
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close("all")


def run(text: str, name: str, folder: Path) -> list[tuple[Example, str]]:
    """Each example of a page with what it printed. Its files are left in `folder`."""
    namespace = {"__name__": "__main__"}
    results = []
    with like_a_new_user(folder):
        for example in runnable(text):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                if example.language == "python":
                    # The empty lines make a traceback give the line of the page.
                    exec(compile("\n" * example.line + example.code, name, "exec"), namespace)
                else:
                    for words in commands_in(example.code):
                        print(_output_of(words, example.shown), end="")
            lines = [line.rstrip() for line in printed.getvalue().strip("\n").splitlines()]
            if example.language == "python" or example.shown is not None:
                results.append((example, "".join(f"{line}\n" for line in lines)))
    return results


def _output_of(words: list[str], shown: str | None) -> str:
    """Standard output, or else the error. A command may fail only if the page shows that."""
    if words[0] == "head":
        return subprocess.check_output(words, encoding="utf-8")
    if words[0] != "aptjax":
        raise ValueError(f"Only aptjax and head can have output in the manual, not {words[0]}.")
    output, errors = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(output), contextlib.redirect_stderr(errors):
        code = cli.run(words[1:])
    if code != (2 if (shown or "").startswith("Error") else 0):
        raise RuntimeError(f"{shlex.join(words)} ended with {code}:\n{errors.getvalue()}")
    return (errors if code else output).getvalue()


def agree(shown: str, printed: str) -> bool:
    """Whether two outputs differ only in layout, and in rounding."""
    # A number that gains a digit moves the columns, and lengthens the rules under their headings.
    one, other = (
        _NUMBER.split(" ".join(re.sub("-{2,}", "--", text).split())) for text in (shown, printed)
    )
    return one[::2] == other[::2] and all(map(_is_same_number, one[1::2], other[1::2]))


def _is_same_number(shown: str, printed: str) -> bool:
    """A last digit may be off by one, unless the number is whole or has under three digits."""
    one, other = Decimal(shown), Decimal(printed)
    finer = min(one, other, key=lambda number: number.as_tuple().exponent).as_tuple()
    if "." not in shown + printed or len(finer.digits) < 3:
        return one == other
    return abs(one - other) <= max(Decimal(10) ** finer.exponent, _RELATIVE_NOISE * abs(one))


def rewrite(page: Path, images: Path = ROOT / "docs" / "images") -> None:
    text = page.read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder:
        for example, printed in reversed(run(text, str(page), Path(folder))):
            block = f"\n```text\n{printed}```\n" if printed else ""
            text = text[: example.place.start] + block + text[example.place.stop :]
        for name in pictures_in(text):
            if (drawn := Path(folder, name)).exists():
                shutil.copyfile(drawn, images / name)
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    for path in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(path.name, flush=True)
        rewrite(path)
