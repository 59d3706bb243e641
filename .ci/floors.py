"""Print pip constraints that hold each dependency, the extras' too, at its floor."""

import re
import sys
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parent.parent / "pyproject.toml"
# The extras that the package itself never imports.
TOOLS = ("dev", "benchmark", "docs")


def main() -> None:
    project = tomllib.loads(PYPROJECT.read_text("utf-8"))["project"]
    extras = [own for name, own in project["optional-dependencies"].items() if name not in TOOLS]
    for requirements in (project["dependencies"], *extras):
        for requirement in requirements:
            if not re.fullmatch(r"[\w.-]+>=[\d.]+", requirement):
                sys.exit(f"{requirement!r} in pyproject.toml needs the form name>=version.")
            print(requirement.replace(">=", "=="))


if __name__ == "__main__":
    main()
