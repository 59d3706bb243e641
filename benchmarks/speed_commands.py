"""Scripts and the command line on a pseudo-terminal, against `python -c "import jax, pandas"`."""

import compileall
import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

from measuring import cold_environment

IMPORT = ["-c", "import jax, pandas"]
_OPENING = """
import warnings, numpy as np, aptjax as apt
warnings.simplefilter("ignore", apt.FitWarning)
rng, kevlar = np.random.default_rng(0), apt.datasets.load("kevlar")
x = rng.normal(size=200)
stressed = apt.Lifetimes(rng.weibull(2, 200) * np.exp(x / 2), covariates={"x": x})
"""
SCRIPTS = {
    "one APE fit with its intervals": "fit = apt.fit(apt.APE, kevlar); print(fit, fit.interval())",
    "10,000 samples of APTEE in one call": "apt.fit(apt.APTEE, rng.weibull(1.2, (10_000, 100)))",
    "a study of EAPE: 4 methods, 2 sizes, 500 replicates": """
truth, methods = apt.EAPE(power=2, alpha=0.3, rate=0.5), ["mle", "mps", "ols", "ad"]
print(apt.simulate([truth], sizes=[30, 100], methods=methods, reps=500).summary())
""",
    "`jit(grad(...))` through `estimate` of APE": """
import jax
print(jax.jit(jax.grad(lambda x: apt.estimate(apt.APE, x).params["rate"]))(kevlar.time))
""",
    "a mixture of two Weibulls, with its summary": """
times = np.append(rng.weibull(2, 80), 5 * rng.weibull(4, 120))
print(apt.fit(apt.mixture(apt.Weibull, apt.Weibull), times).summary())
""",
    "an own family of three parameters, with its summary": """
import jax.numpy as jnp
kinds = {"power": apt.Positive(), "shape": apt.Positive(), "rate": apt.Positive(unit=-1)}
def logcdf(x, power, shape, rate):
    return power * jnp.log(1 - jnp.exp(-((rate * x) ** shape)))
print(apt.fit(apt.define_baseline("Own", kinds, logcdf=logcdf), kevlar).summary())
""",
    **{
        f"a regression of {name}, with its summary": (
            f"print(apt.fit(apt.regression(apt.{name}, time='x'), stressed).summary())"
        )
        for name in ("Weibull", "APTW")
    },
}
PROCESSES = {label: ["-c", _OPENING + script] for label, script in SCRIPTS.items()} | {
    f"`aptjax {line}`": ["-m", "aptjax", *line.split()]
    for line in ("fit kevlar --family EAPE", "compare kevlar")
}


def measure(section, pool, options):
    if os.name != "posix":
        return {"skipped": "The command line is skipped, since there are no pseudo-terminals here."}
    # pip does this for an installed package, but not for one that stays in its checkout.
    compileall.compile_dir(Path(find_spec("aptjax").origin).parent, quiet=1)
    imports, runs, notes = [], {}, []
    for label, arguments in PROCESSES.items():
        options.say(label)
        with tempfile.TemporaryDirectory() as home:
            imports.append(on_terminal(IMPORT, home))
            first = on_terminal(arguments, home)
            if not _holds_files(home):
                notes.append(f"The first run of {label} left no cache for the second.")
            later = [on_terminal(arguments, home) for _ in range(1 if options.quick else 3)]
            runs[label] = first, statistics.median(later)
    return {"runs": runs, "import_seconds": statistics.median(imports), "notes": notes}


def on_terminal(arguments, home):
    """Seconds until Python ends, with its cache in `home`."""
    import termios

    environment = cold_environment(HOME=home, XDG_CACHE_HOME=home, TERM="xterm")
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (40, 120))
    shown, began = b"", time.perf_counter()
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
    seconds = time.perf_counter() - began
    os.close(screen)
    if process.returncode:
        ending = shown[-2000:].decode(errors="replace")
        raise RuntimeError(f"python {' '.join(arguments)} failed:\n{ending}")
    return seconds


def _holds_files(folder):
    return any(path.is_file() for path in Path(folder).rglob("*"))
