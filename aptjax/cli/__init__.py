"""The command line. `commands` declares each command, and a module of its name does the work."""

import contextlib
import gc
import importlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import NoReturn


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit code, changing nothing in the process."""
    return _run(arguments, importlib.import_module)


def main() -> NoReturn:
    """The `aptjax` program."""
    # Until there is something to tidy up, Ctrl-C ends the process on the spot. That is why this
    # module imports the rest of the package only inside its functions.
    if interruptible := signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    gc.disable()
    from aptjax.cli import application, console

    console.tolerate_any_text()
    try:
        if interruptible:
            application.hasten_interrupts()
        code = _run(sys.argv[1:], _import_at_startup)
    except KeyboardInterrupt:
        application.leave_interrupted()
    if code in (application.INTERRUPTED, application.BROKEN_PIPE):
        # A normal exit would wait for running compilations, or flush into the closed pipe.
        os._exit(code)
    if any(thread.name == "aptjax-compile" for thread in threading.enumerate()):
        # Nothing more will be fitted, so faster code that is still being compiled is not awaited.
        with contextlib.suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(code)
    gc.freeze()  # or the interpreter would walk everything again as it ends
    sys.exit(code)


def _run(arguments: Sequence[str], import_module: Callable[[str], ModuleType]) -> int:
    from aptjax.cli import application

    if isinstance(parsed := application.parse(arguments), int):
        return parsed
    name, options = parsed
    command = import_module(f"{__name__}.{name}")
    return application.execute(lambda: command.run(options))


def _import_at_startup(name: str) -> ModuleType:
    """Import a command, and with it JAX, which takes seconds."""
    from aptjax.cli import console

    with console.progress("Starting"):
        module = importlib.import_module(name)
    # Tracing allocates a great deal, and each collection would walk all that was imported.
    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()
    return module
