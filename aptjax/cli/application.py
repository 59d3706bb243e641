"""What all commands share: parsing, warnings, and errors as messages and exit codes."""

import os
import signal
import threading
import traceback
import warnings
from collections.abc import Callable, Sequence
from types import FrameType
from typing import Annotated, Any, NoReturn

import typer

from aptjax.cli import console
from aptjax.cli.commands import COMMANDS
from aptjax.version import __version__

NO_USABLE_FIT = 1
BAD_INPUT = 2
# As a shell reports a program that SIGINT or SIGPIPE ended.
INTERRUPTED = 130
BROKEN_PIPE = 141

# How long Ctrl-C waits for a tidy end.
_GRACE_SECONDS = 3


class NoUsableFit(Exception):
    """Raised by a command, after it has shown what it can, to end with exit code 1."""


def parse(arguments: Sequence[str]) -> tuple[str, Any] | int:
    """A command's name and options; or the exit code, after showing help or a mistake in usage."""
    parsed = []
    app = typer.Typer(
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
        result_callback=lambda options, **_: parsed.append(options),
    )
    app.callback()(_program)
    for name, declaration in COMMANDS.items():
        app.command(name)(declaration)
    try:
        typer.main.get_command(app).main(list(arguments) or ["--help"], prog_name="aptjax")
    except SystemExit as end:
        if end.code or not parsed:
            return int(end.code or 0)
    (options,) = parsed
    return next(name for name in COMMANDS if COMMANDS[name] is type(options)), options


def execute(work: Callable[[], None]) -> int:
    """Do a command's work, with warnings and errors as messages, and return the exit code."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            work()
    except KeyboardInterrupt:
        console.note("Interrupted.")
        return INTERRUPTED
    except BrokenPipeError:
        return BROKEN_PIPE
    except (NoUsableFit, ValueError, OSError, MemoryError) as error:
        console.error(_message(error))
        return NO_USABLE_FIT if isinstance(error, NoUsableFit) else BAD_INPUT
    return 0


def hasten_interrupts() -> None:
    """Ctrl-C unwinds as usual, but does not wait long for threads that are compiling."""

    def interrupt(_: int, frame: FrameType | None) -> None:
        # An extension that is loading may turn the exception into another, or crash on it.
        if any("<frozen importlib" in x.f_code.co_filename for x, _ in traceback.walk_stack(frame)):
            leave_interrupted()
        timer = threading.Timer(_GRACE_SECONDS, leave_interrupted)
        timer.daemon = True
        timer.start()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)


def leave_interrupted() -> NoReturn:
    try:
        console.abandon_progress()
        console.note("Interrupted.")
    finally:
        os._exit(INTERRUPTED)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"aptjax {__version__}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Fit, compare and study lifetime distributions. To begin: aptjax fit kevlar

    Results go to standard output; progress and warnings to standard error. Exit codes: 0 done,
    1 no usable fit, 2 bad input. Compiled code is kept in your cache folder, unless you set
    APTJAX_CACHE=off.
    """


def _message(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory. Ask for fewer resamples or replicates."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    return str(error)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    console.warn(str(message))
