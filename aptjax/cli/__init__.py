"""The command line. A command is a function in a file of its own name, and a row of `COMMANDS`.

The commands import JAX, which takes seconds, so only the one that is asked for is imported.
"""

import contextlib
import gc
import importlib
import os
import signal
import sys
from collections.abc import Callable, Sequence
from typing import NoReturn

# Each with the first line of its docstring, which is what `aptjax --help` shows of it.
COMMANDS = {
    "fit": "Fit one family: estimates, intervals, B-lives and tests of fit.",
    "compare": "Rank families or methods: criteria, tests of fit, estimates and nested tests.",
    "describe": "Show a distribution's moments, quantiles, entropy and hazard shape.",
    "simulate": "Run a simulation study: truths, sample sizes, methods and replicates.",
    "reproduce": "Recompute a paper's tables and figures, and mark where its numbers differ "
    "from ours.",
    "families": "List the families and generators, with their parameters and formulas.",
}


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit code, changing nothing in the process."""
    from aptjax.cli import application

    return application.run(_commands(_chosen(arguments)), arguments)


def main() -> NoReturn:
    """The `aptjax` program."""
    # Until there is something to tidy up, Ctrl-C ends the process on the spot.
    if interruptible := signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    gc.disable()
    from aptjax.cli import application, console

    arguments = sys.argv[1:]
    chosen = _chosen(arguments)
    console.tolerate_any_text()
    try:
        if interruptible:
            application.hasten_interrupts()
        with console.progress("Starting") if chosen else contextlib.nullcontext():
            commands = _commands(chosen)
        # Tracing allocates a great deal, and each collection would walk all that was imported.
        gc.freeze()
        gc.set_threshold(50_000)
        gc.enable()
        code = application.run(commands, arguments)
    except KeyboardInterrupt:
        application.leave_interrupted()
    if code in (application.INTERRUPTED, application.BROKEN_PIPE):
        # A normal exit would wait for running compilations, or flush into the closed pipe.
        os._exit(code)
    gc.freeze()  # or the interpreter would walk everything again as it ends
    sys.exit(code)


def _chosen(arguments: Sequence[str]) -> str | None:
    """The command that a line asks for. The options before it take no values."""
    first = next((word for word in arguments if not word.startswith("-")), None)
    return first if first in COMMANDS else None


def _commands(chosen: str | None) -> list[Callable[..., None]]:
    return [_imported(name) if name == chosen else _listed(name) for name in COMMANDS]


def _imported(name: str) -> Callable[..., None]:
    return getattr(importlib.import_module(f"{__name__}.{name}"), name)


def _listed(name: str) -> Callable[..., None]:
    """Enough of a command for the help to list it, and for a misspelling to suggest it."""

    def listed() -> None:
        raise AssertionError(f"{name} was not the command that was chosen.")

    listed.__name__, listed.__doc__ = name, COMMANDS[name]
    return listed
