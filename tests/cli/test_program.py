"""The program around the commands: streams and exit codes."""

import inspect
import io
import os
import subprocess
import sys
import warnings

import pytest

import aptjax as apt
from aptjax.cli import application, commands, console, run
from aptjax.estimators.methods import METHODS
from aptjax.inference.comparison import DEFAULT_FAMILIES


def test_version(capsys):
    assert run(["--version"]) == 0
    assert capsys.readouterr().out == f"aptjax {apt.__version__}\n"


def test_the_help_lists_what_the_library_has(capsys):
    assert tuple(METHODS) == commands.METHODS
    assert commands.DEFAULT_FAMILIES == DEFAULT_FAMILIES
    assert run(["fit", "--help"]) == 0
    shown = " ".join(capsys.readouterr().out.split())
    assert f"a bundled set: {', '.join(apt.datasets.names())}." in shown


def program(arguments, at_slow_import):
    """The program in a process that runs a statement when it comes to import a large library."""
    code = f"""if True:
        import os, signal, sys
        class Watcher:
            def find_spec(self, name, *_):
                if name in ("jax", "pandas", "matplotlib"):
                    {at_slow_import}
        sys.meta_path.insert(0, Watcher())
        signal.signal(signal.SIGINT, signal.default_int_handler)
        sys.stderr.isatty = lambda: True
        from aptjax.cli import main
        main()
    """
    command, environment = [sys.executable, "-c", code, *arguments], os.environ | {"TERM": "xterm"}
    return subprocess.run(command, capture_output=True, text=True, env=environment)


@pytest.mark.parametrize(("word", "code"), [("--help", 0), ("--version", 0), ("fti", 2)])
def test_the_program_answers_for_itself_without_jax(word, code):
    assert program([word], "os._exit(99)").returncode == code


@pytest.mark.parametrize("flag", ["--help", "-h"])
@pytest.mark.parametrize("command", commands.COMMANDS)
def test_a_commands_help_imports_no_large_library(command, flag):
    done = program([command, flag], "os._exit(99)")
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith(f"Usage: aptjax {command} ")


def test_progress_shows_before_jax_is_imported_and_an_interruption_there_is_clean():
    done = program(["compare", "kevlar"], "signal.raise_signal(signal.SIGINT)")
    assert done.returncode == 130
    assert "Starting" in done.stderr
    assert "Interrupted." in done.stderr
    assert "Traceback" not in done.stderr
    hide_cursor, show_cursor = "\x1b[?25l", "\x1b[?25h"
    assert done.stderr.rfind(show_cursor) > done.stderr.rfind(hide_cursor) >= 0


@pytest.mark.parametrize("command", ["fit", "compare"])
def test_every_option_of_the_reader_is_on_the_command_line(capsys, command):
    assert run([command, "--help"]) == 0
    shown = capsys.readouterr().out
    for name in list(inspect.signature(apt.read).parameters)[1:]:
        assert f"--{name.replace('_', '-')} " in shown


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (KeyboardInterrupt(), 130, "Interrupted.\n"),
        (BrokenPipeError(), 141, ""),
        (application.NoUsableFit("none"), 1, "Error: none\n"),
        (apt.DataError("[red]\x1b[2J"), 2, "Error: [red]\\x1b[2J\n"),
        (PermissionError(13, "Permission denied", "a.png"), 2, "Error: Permission denied: a.png\n"),
    ],
)
def test_errors_become_messages_and_exit_codes(capsys, error, code, message):
    def fail():
        raise error

    assert application.execute(fail) == code
    assert capsys.readouterr() == ("", message)


@pytest.mark.filterwarnings("default")
def test_a_warning_is_one_line_on_standard_error(capsys):
    def warn():
        warnings.warn("careful", apt.FitWarning, stacklevel=1)

    assert application.execute(warn) == 0
    assert capsys.readouterr() == ("", "Warning: careful\n")


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_at_once_and_only_on_a_terminal(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    with console.progress("Fitting [all]"):
        assert ("Fitting [all]" in stream.getvalue()) == terminal
    assert bool(stream.getvalue()) == terminal


def test_a_closed_pipe_ends_the_program_quietly(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-m", "aptjax", "families"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, env=environment)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")
