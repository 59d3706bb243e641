"""A script and the command line on a pseudo-terminal, against `python -c "import jax, pandas"`."""

import compileall
import contextlib
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

from measuring import cold_environment

IMPORT = ["-c", "import jax, pandas"]
SCRIPT = [
    "-c",
    "import aptjax as apt; fit = apt.fit(apt.APE, apt.datasets.load('kevlar'));"
    "print(fit); print(fit.interval())",
]
FIT = ["-m", "aptjax", "fit", "kevlar", "--family", "EAPE"]
COMPARE = ["-m", "aptjax", "compare", "kevlar"]
_INVISIBLE = re.compile(rb"\x1b(\[[0-9;?]*[A-Za-z]?)?|\s")


def measure(section, pool, options):
    if os.name != "posix":
        return {"skipped": "The command line is skipped, since there are no pseudo-terminals here."}
    # pip does this for an installed package, but not for one that stays in its checkout.
    compileall.compile_dir(Path(find_spec("aptjax").origin).parent, quiet=1)
    imports, runs, notes = [], {}, []
    for name, arguments in {"script": SCRIPT, "fit": FIT, "compare": COMPARE}.items():
        with tempfile.TemporaryDirectory() as home:
            on_terminal(IMPORT, home)  # brings the files into the system's cache
            runs[f"{name}_first"] = on_terminal(arguments, home)
            if not _holds_files(home):
                notes.append(f"The first run of {name} left no cache for the second.")
            later = []
            for _ in range(1 if options.quick else 3):
                imports.append(on_terminal(IMPORT, home)["seconds"])
                later.append(on_terminal(arguments, home))
            runs[f"{name}_second"] = sorted(later, key=lambda run: run["seconds"])[len(later) // 2]
    return runs | {"import_seconds": statistics.median(imports), "notes": notes}


def on_terminal(arguments, home):
    """Seconds until Python ends and until it first shows a character, with its cache in `home`."""
    import termios

    environment = cold_environment(HOME=home, XDG_CACHE_HOME=home, TERM="xterm")
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (40, 120))
    shown, first_output, began = b"", None, time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-P", *arguments],
        stdin=subprocess.DEVNULL,
        stdout=terminal,
        stderr=terminal,
        env=environment,
    ) as process:
        os.close(terminal)
        # On Linux, reading a terminal that its last writer has closed is an error.
        with contextlib.suppress(OSError):
            while text := os.read(screen, 65536):
                shown += text
                if first_output is None and _INVISIBLE.sub(b"", shown):
                    first_output = time.perf_counter() - began
    seconds = time.perf_counter() - began
    os.close(screen)
    if process.returncode:
        ending = shown[-2000:].decode(errors="replace")
        raise RuntimeError(f"python {' '.join(arguments)} failed:\n{ending}")
    return {"seconds": seconds, "first_output_seconds": first_output}


def _holds_files(folder):
    return any(path.is_file() for path in Path(folder).rglob("*"))
