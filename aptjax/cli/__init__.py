"""The command line. A command is a function in a file of its own, and a row of `COMMANDS`."""

import gc
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from aptjax.cli import application, cache, console
from aptjax.cli.compare import compare
from aptjax.cli.describe import describe
from aptjax.cli.families import families
from aptjax.cli.fit import fit
from aptjax.cli.reproduce import reproduce
from aptjax.cli.simulate import simulate

COMMANDS: list[application.Command] = [
    fit,
    compare,
    describe,
    simulate,
    reproduce,
    families,
]


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit code, changing nothing in the process."""
    return application.run(COMMANDS, arguments)


def main() -> NoReturn:
    """The `aptjax` program."""
    console.tolerate_any_text()
    application.hasten_interrupts()
    cache.switch_on()
    # Tracing allocates a great deal, and each collection would walk all that was imported.
    gc.freeze()
    gc.set_threshold(50_000)
    code = run(sys.argv[1:])
    if code in (application.INTERRUPTED, application.BROKEN_PIPE):
        # A normal exit would wait for running compilations, or flush into the closed pipe.
        os._exit(code)
    sys.exit(code)
