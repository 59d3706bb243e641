"""Build the wheel, install it outside the checkout, and use it from there.

Dependencies come from the environment that runs this script, so none is installed again.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def files_under(folder: Path) -> set[Path]:
    paths = (path for path in folder.rglob("*") if "__pycache__" not in path.parts)
    return {path.relative_to(folder) for path in paths if path.is_file()}


def install(scratch: Path) -> Path:
    """The folder that the wheel went into."""
    # From a copy, since setuptools would pack whatever an earlier build left in the checkout.
    source, site = scratch / "source", scratch / "site"
    shutil.copytree(ROOT / "aptjax", source / "aptjax", ignore=shutil.ignore_patterns("*.pyc"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", scratch, source], check=True)
    (wheel,) = scratch.glob("aptjax-*.whl")
    subprocess.run([*pip, "install", "--no-deps", "--target", site, wheel], check=True)
    return site


def check(site: Path) -> None:
    expected, found = files_under(ROOT / "aptjax"), files_under(site / "aptjax")
    if odd := sorted(map(str, expected ^ found)):
        sys.exit(f"The wheel and the checkout differ in these files: {', '.join(odd)}")

    def output(*command: str | Path) -> str:
        own = {"PYTHONPATH": str(site), "JAX_ENABLE_COMPILATION_CACHE": "false"}
        return subprocess.check_output(command, cwd=site.parent, env=os.environ | own, text=True)

    origin = Path(output(sys.executable, "-c", "import aptjax; print(aptjax.__file__)").strip())
    if not origin.samefile(site / "aptjax" / "__init__.py"):
        sys.exit(f"aptjax was imported from {origin}, not from the wheel.")
    # These need the script, a paper's file, a data set and the compiler.
    arguments = ["reproduce", "kariuki", "--only", "table2,table6", "--format", "json"]
    verdicts = json.loads(output(site / "bin" / "aptjax", *arguments))["verdicts"][-1]
    if verdicts["differs"] or not verdicts["agrees"]:
        sys.exit(f"Kariuki's Tables 2 and 6 should hold, but the wheel gives {verdicts}.")
    print(f"The wheel has all {len(found)} files, and reproduces {verdicts['agrees']} numbers.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="aptjax-wheel-") as folder:
        check(install(Path(folder)))
