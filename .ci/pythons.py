"""Print the oldest and the newest Python on this machine that aptjax supports, a line each."""

import os
import re
import subprocess
import sys
from pathlib import Path

OLDEST = (3, 11)
# A final release that can make an environment, and is not the build without the GIL.
_ASK = (
    "import ensurepip, sys, sysconfig, venv; assert sys.version_info[3] == 'final';"
    "assert not sysconfig.get_config_var('Py_GIL_DISABLED'); print(*sys.version_info[:3])"
)


def version_of(python: Path) -> tuple[int, ...]:
    """Empty if it will not do, as pyenv's shim for a version that is not selected will not."""
    answer = subprocess.run([python, "-c", _ASK], capture_output=True, text=True, check=False)
    return tuple(map(int, answer.stdout.split())) if answer.returncode == 0 else ()


def main() -> None:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [*map(Path, os.get_exec_path()), *sorted(pyenv.glob("versions/*/bin"))]
    files = (file for folder in folders for file in folder.glob("python3.*"))
    found = {file: version_of(file) for file in files if re.fullmatch(r"python3\.\d+", file.name)}
    if not (usable := [file for file, version in found.items() if version >= OLDEST]):
        sys.exit("aptjax needs Python 3.11 or later, and there is none on the PATH or in pyenv.")
    print(min(usable, key=lambda file: found[file][:2]))
    print(max(usable, key=found.__getitem__))


if __name__ == "__main__":
    main()
