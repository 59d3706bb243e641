"""pyproject.toml declares what the package imports, and no more."""

import ast
import importlib.metadata
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def floors():
    pins = subprocess.check_output([sys.executable, ROOT / ".ci" / "floors.py"], text=True)
    return dict(line.split("==") for line in pins.splitlines())


def imported_packages():
    for path in (ROOT / "aptjax").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield node.module.partition(".")[0]


def test_every_import_has_a_floor_and_every_floor_an_import(floors):
    providers = importlib.metadata.packages_distributions()
    foreign = set(imported_packages()) - sys.stdlib_module_names - {"aptjax"}
    assert {providers[name][0].lower().replace("_", "-") for name in foreign} == set(floors)
